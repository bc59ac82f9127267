//! A file's bytes, within the limits on size.

use std::borrow::Cow;
use std::io::{self, Read};
use std::path::Path;

use flate2::bufread::MultiGzDecoder;

use super::damaged;
use crate::error::{Error, Result};
use crate::limits;

/// The whole of a file that may hold `limit` bytes at most.
pub(crate) fn read_limited(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let too_large = || too_large("the file", limit).at(path.display());
    let failed = |error| Error::reading(path, &error);
    let file = std::fs::File::open(path).map_err(failed)?;
    let size = file.metadata().map_err(failed)?.len();
    if size > limit {
        return Err(too_large());
    }
    // A pipe reports no size, so the read is capped as well.
    let mut bytes = Vec::with_capacity(size as usize);
    file.take(limit + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > limit { Err(too_large()) } else { Ok(bytes) }
}

/// What a gzip file holds. Any other file is passed on.
pub(super) fn decompressed(bytes: &[u8], limit: u64) -> Result<Cow<'_, [u8]>> {
    let Some(&trailer) = bytes.last_chunk().filter(|_| bytes.starts_with(b"\x1f\x8b")) else {
        return Ok(bytes.into());
    };
    // The trailer gives the size of the last member alone, modulo 4 GiB. In a file that was cut
    // short it is noise, which shows when it is more than deflate could pack into these bytes.
    const BEST_RATIO: u64 = 1032;
    let declared = u64::from(u32::from_le_bytes(trailer)).min(bytes.len() as u64 * BEST_RATIO);
    if declared > limit {
        return Err(too_large_unpacked(limit).hint("if it cannot be so large, it was cut short; copy it again"));
    }
    let mut decoder = MultiGzDecoder::new(bytes);
    let mut contents = Vec::new();
    decoder.by_ref().take(declared).read_to_end(&mut contents).map_err(damaged)?;
    // Anything further is measured before it is given memory.
    if measure(decoder, limit - declared).map_err(damaged)?.ok_or_else(|| too_large_unpacked(limit))? > 0 {
        contents.clear();
        MultiGzDecoder::new(bytes).read_to_end(&mut contents).map_err(damaged)?;
    }
    Ok(contents.into())
}

/// The length of a stream, unless it passes `limit`.
fn measure(stream: impl Read, limit: u64) -> io::Result<Option<u64>> {
    Ok(Some(io::copy(&mut stream.take(limit + 1), &mut io::sink())?).filter(|&length| length <= limit))
}

/// One stored string can serve every row, so the sum of their lengths is held to the limit of a file.
#[derive(Default)]
pub(super) struct TextBudget {
    spent: u64,
}

impl TextBudget {
    pub fn spend(&mut self, length: usize) -> Result<()> {
        self.spent += length as u64;
        if self.spent > limits::DATA_BYTES {
            Err(too_large("the text in the file", limits::DATA_BYTES))
        } else {
            Ok(())
        }
    }
}

pub(super) fn too_large_unpacked(limit: u64) -> Error {
    too_large("decompressed, the file", limit)
}

fn too_large(what: &str, limit: u64) -> Error {
    Error::input(format!("{what} is larger than the limit of {} MiB", limit >> 20))
}
