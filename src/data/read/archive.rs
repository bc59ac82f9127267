//! Zip archives: a workbook, or a packed table.
//!
//! An archive states most facts twice, and many writers let the two disagree, which the `zip` crate
//! refuses. Here the directory alone says where a member is, and the checksum whether it is whole.

use std::borrow::Cow;
use std::cell::Cell;
use std::io::Read;

use flate2::bufread::DeflateDecoder;
use indexmap::IndexMap;

use super::binary::{Fields, from_offset};
use super::bytes::too_large_unpacked;
use super::damaged;
use crate::error::{Error, Result};

const MEMBER: &[u8] = b"PK\x03\x04";
const DIRECTORY_ENTRY: &[u8] = b"PK\x01\x02";
const END: &[u8] = b"PK\x05\x06";
const LONG_END: &[u8] = b"PK\x06\x06";

const STORED: u64 = 0;
const DEFLATED: u64 = 8;

pub(super) fn is_archive(bytes: &[u8]) -> bool {
    [MEMBER, END, b"PK\x07\x08"].iter().any(|mark| bytes.starts_with(mark))
}

pub(super) struct Archive<'a> {
    bytes: &'a [u8],
    /// By name in lower case. Of two with one name, the later counts.
    members: IndexMap<String, Member>,
    limit: u64,
    /// The bytes unpacked so far, which may not pass the limit.
    unpacked: Cell<u64>,
}

struct Member {
    name: String,
    is_encrypted: bool,
    method: u64,
    checksum: u64,
    size: u64,
    packed_size: u64,
    offset: u64,
}

impl<'a> Archive<'a> {
    pub fn open(bytes: &'a [u8], limit: u64) -> Result<Self> {
        let mut directory = Fields::little_endian(from_offset(bytes, directory_offset(bytes)?));
        let mut members = IndexMap::new();
        while directory.skip_mark(DIRECTORY_ENTRY) {
            let member = Member::read(&mut directory)?;
            members.insert(member.name.to_lowercase(), member);
        }
        if !directory.rest.starts_with(b"PK") {
            return Err(damaged("the archive's directory is broken"));
        }
        Ok(Self { bytes, members, limit, unpacked: Cell::new(0) })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.members.values().map(|member| member.name.as_str())
    }

    pub fn has(&self, name: &str) -> bool {
        self.members.contains_key(&name.to_lowercase())
    }

    pub fn unpack(&self, name: &str) -> Result<Cow<'a, [u8]>> {
        let member = self.members.get(&name.to_lowercase()).ok_or_else(|| damaged(format!("it lacks `{name}`")))?;
        if member.is_encrypted || ![STORED, DEFLATED].contains(&member.method) {
            let how = if member.is_encrypted { "with a password" } else { "by a method other than deflate" };
            return Err(Error::input(format!("`{name}` is packed {how}"))
                .hint("unpack the archive, or save a copy of the workbook from a spreadsheet program"));
        }
        if member.size > self.limit - self.unpacked.get() {
            return Err(too_large_unpacked(self.limit)
                .hint("unpack the archive, or save a copy of the sheet as CSV with all its digits shown"));
        }

        // Of the member's own header, only the length matters.
        let mut fields = Fields::little_endian(from_offset(self.bytes, member.offset));
        if !fields.skip_mark(MEMBER) {
            return Err(damaged(format!("`{name}` is not where the archive's directory says")));
        }
        fields.take(22)?;
        let name_and_extras = fields.unsigned(2)? + fields.unsigned(2)?;
        fields.take(name_and_extras)?;

        let contents: Cow<[u8]> = if member.method == STORED {
            fields.take(member.size.min(member.packed_size))?.into()
        } else {
            let mut contents = Vec::new();
            DeflateDecoder::new(fields.rest).take(member.size).read_to_end(&mut contents).map_err(damaged)?;
            contents.into()
        };
        if u64::from(crc32fast::hash(&contents)) != member.checksum {
            return Err(damaged(format!("`{name}` fails its checksum")));
        }
        self.unpacked.set(self.unpacked.get() + contents.len() as u64);
        Ok(contents)
    }

    /// The name of the one table, and those of the documents beside it.
    pub fn only_table(&self) -> Result<(&str, Vec<&str>)> {
        let files: Vec<&str> = self.names().filter(|name| !is_clutter(name)).collect();
        let (documents, tables): (Vec<&str>, Vec<&str>) = files.iter().partition(|name| is_document(name));
        match tables[..] {
            [only] => Ok((only, documents)),
            [] => Err(Error::input("the zip archive holds no table").hint("unpack it, and see what it holds")),
            _ => Err(Error::input(format!("the zip archive holds several files: {}", super::listed(&tables)))
                .hint("unpack it, and give the file that holds the table")),
        }
    }
}

impl Member {
    /// One entry of the directory, from just after its mark.
    fn read(entry: &mut Fields) -> Result<Self> {
        entry.take(4)?; // versions
        let is_encrypted = entry.unsigned(2)? & 1 == 1;
        let method = entry.unsigned(2)?;
        entry.take(4)?; // time
        let checksum = entry.unsigned(4)?;
        let mut packed_size = entry.unsigned(4)?;
        let mut size = entry.unsigned(4)?;
        let name_length = entry.unsigned(2)?;
        let extras_length = entry.unsigned(2)?;
        let comment_length = entry.unsigned(2)?;
        entry.take(8)?; // disk and attributes
        let mut offset = entry.unsigned(4)?;
        let name = String::from_utf8_lossy(entry.take(name_length)?).replace('\\', "/");
        let mut extras = Fields::little_endian(entry.take(extras_length)?);
        entry.take(comment_length)?;

        // Zip64 moves each number that fills its four bytes into the extra field of kind 1.
        while let (Ok(kind), Ok(extra)) = (extras.unsigned(2), extras.counted(2)) {
            let mut extra = Fields::little_endian(extra);
            for number in [&mut size, &mut packed_size, &mut offset] {
                if kind == 1 && *number == u64::from(u32::MAX) {
                    *number = extra.unsigned(8)?;
                }
            }
        }
        Ok(Self { name, is_encrypted, method, checksum, size, packed_size, offset })
    }
}

/// Where the directory starts, by the record at the archive's end. A comment or padding may follow that.
fn directory_offset(bytes: &[u8]) -> Result<u64> {
    const SEARCHED: usize = 1 << 17;
    let tail = &bytes[bytes.len().saturating_sub(SEARCHED)..];
    let number_after = |mark: &[u8], gap: usize, length: u64| {
        let start = tail.windows(mark.len()).rposition(|window| window == mark);
        let start = start.ok_or_else(|| damaged("the archive has no directory"))?;
        Fields::little_endian(from_offset(tail, (start + gap) as u64)).unsigned(length)
    };
    let offset = number_after(END, 16, 4)?;
    if offset == u64::from(u32::MAX) { number_after(LONG_END, 48, 8) } else { Ok(offset) }
}

/// Folders, and what macOS and Windows add to them.
fn is_clutter(path: &str) -> bool {
    let name = path.rsplit('/').next().unwrap_or(path);
    name.is_empty() || name.starts_with('.') || path.starts_with("__MACOSX/") || name == "Thumbs.db"
}

/// Whether a file, by its name, explains the data or works on them.
fn is_document(path: &str) -> bool {
    const DOCUMENTS: [&str; 5] = ["readme", "read_me", "license", "licence", "codebook"];
    const ENDINGS: [&str; 13] =
        ["pdf", "md", "doc", "docx", "rtf", "html", "htm", "png", "log", "do", "r", "py", "sas"];
    let name = path.rsplit('/').next().unwrap_or(path).to_lowercase();
    DOCUMENTS.iter().any(|word| name.contains(word))
        || name.rsplit_once('.').is_some_and(|(_, ending)| ENDINGS.contains(&ending))
}
