//! Reads the fields of a binary file. No declared length is trusted further than the file's end.

use super::damaged;
use crate::error::Result;

#[derive(Clone, Copy)]
pub(super) struct Fields<'a> {
    /// What is yet to be read.
    pub rest: &'a [u8],
    pub is_big_endian: bool,
}

impl<'a> Fields<'a> {
    pub fn little_endian(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, is_big_endian: false }
    }

    /// Other bytes in the same byte order.
    pub fn over(&self, bytes: &'a [u8]) -> Self {
        Self { rest: bytes, ..*self }
    }

    pub fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        let taken = usize::try_from(length).ok().and_then(|length| self.rest.split_off(..length));
        taken.ok_or_else(|| damaged("a block runs past its end"))
    }

    /// An integer of one to eight bytes.
    pub fn unsigned(&mut self, length: u64) -> Result<u64> {
        let bytes = self.take(length)?.iter();
        let append = |number: u64, &byte: &u8| number << 8 | u64::from(byte);
        Ok(if self.is_big_endian { bytes.fold(0, append) } else { bytes.rfold(0, append) })
    }

    pub fn signed(&mut self, length: u64) -> Result<i64> {
        let unused = 64 - 8 * length;
        Ok(((self.unsigned(length)? << unused) as i64) >> unused)
    }

    /// A block that opens with its own length, in `prefix` bytes.
    pub fn counted(&mut self, prefix: u64) -> Result<&'a [u8]> {
        let length = self.unsigned(prefix)?;
        self.take(length)
    }

    /// Passes over `mark`, if it comes next.
    pub fn skip_mark(&mut self, mark: impl AsRef<[u8]>) -> bool {
        let Some(rest) = self.rest.strip_prefix(mark.as_ref()) else { return false };
        self.rest = rest;
        true
    }
}

/// The bytes from `offset` on, which are none if that is past the end.
pub(super) fn from_offset(bytes: &[u8], offset: u64) -> &[u8] {
    usize::try_from(offset).ok().and_then(|offset| bytes.get(offset..)).unwrap_or_default()
}
