//! Formats that are not read, each with its name and the way out.

use serde::de::IgnoredAny;

use super::archive::Archive;
use crate::error::Error;

struct Format {
    name: &'static str,
    /// The bytes that such a file may open with.
    marks: &'static [&'static [u8]],
    /// The endings of its name, in lower case.
    endings: &'static [&'static str],
    way_out: &'static str,
}

const UNPACK: &str = "unpack it first; gzip and zip are read as they are";
const FROM_SPREADSHEET: &str = "open it in a spreadsheet program, and save a copy as xlsx with no password";

const JSON: Format = Format {
    name: "a JSON file",
    marks: &[],
    endings: &[],
    way_out: "save a copy as CSV, xlsx or Stata .dta; in pandas, `read_json(FILE).to_csv(\"copy.csv\")`",
};

const NUMPY: Format = Format {
    name: "a NumPy file",
    marks: &[b"\x93NUMPY"],
    endings: &["npy", "npz"],
    way_out: "save a copy as CSV, xlsx or Stata .dta; in pandas, `DataFrame(array, columns=names).to_csv(\"copy.csv\")`",
};

const FORMATS: [Format; 18] = [
    NUMPY,
    Format {
        name: "a SAS file",
        marks: &[b"\0\0\0\0\0\0\0\0\0\0\0\0\xc2\xea\x81", b"HEADER RECORD*******LIB", b"**COMPRESSED** "],
        endings: &["sas7bdat", "sd2", "xpt"],
        way_out: "save a copy as CSV, xlsx or Stata .dta, with `proc export` or pandas' `read_sas`",
    },
    Format {
        name: "a MATLAB file",
        marks: &[b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file", b"Octave-1-"],
        endings: &["mat"],
        way_out: "save a copy as CSV or xlsx; in MATLAB, `writetable(table, \"copy.csv\")`",
    },
    Format {
        name: "an R data file",
        marks: &[b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"RDB2\n", b"RDB3\n", b"X\n\0\0"],
        endings: &["rdata", "rda", "rds", "fst", "qs"],
        way_out: "save a copy as CSV, xlsx or Stata .dta; in R, `write.csv(table, \"copy.csv\")`",
    },
    Format {
        name: "a Python pickle",
        marks: &[b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"ccopy_reg\n", b"(dp0\n", b"(lp0\n"],
        endings: &["pkl", "pickle"],
        way_out: "save a copy as CSV, xlsx or Stata .dta; in pandas, `read_pickle(FILE).to_csv(\"copy.csv\")`",
    },
    Format {
        name: "an SPSS file",
        marks: &[b"$FL2", b"$FL3"],
        endings: &["sav", "zsav"],
        way_out: "save a copy as CSV, xlsx or Stata .dta, from SPSS or with pandas' `read_spss`",
    },
    Format {
        name: "a Parquet file",
        marks: &[b"PAR1\x15"],
        endings: &["parquet"],
        way_out: "save a copy as CSV, xlsx or Stata .dta; in pandas, `read_parquet(FILE).to_csv(\"copy.csv\")`",
    },
    Format {
        name: "an Arrow file",
        marks: &[b"ARROW1\0", b"FEA1\0"],
        endings: &["arrow", "feather"],
        way_out: "save a copy as CSV, xlsx or Stata .dta; in pandas, `read_feather(FILE).to_csv(\"copy.csv\")`",
    },
    Format {
        name: "an HDF5 file",
        marks: &[b"\x89HDF\r\n"],
        endings: &["h5", "hdf5", "jld2"],
        way_out: "save a copy of the table as CSV, xlsx or Stata .dta",
    },
    Format {
        name: "an SQLite database",
        marks: &[b"SQLite format 3\0"],
        endings: &[],
        way_out: "save a copy of the table as CSV",
    },
    Format {
        name: "an old or password-protected Excel workbook",
        marks: &[b"\xd0\xcf\x11\xe0"],
        endings: &["xls"],
        way_out: FROM_SPREADSHEET,
    },
    Format {
        name: "a web page or an XML file",
        marks: &[b"<?xml ", b"<!DOCTYPE ", b"<!doctype ", b"<html", b"<HTML", b"<table"],
        endings: &[],
        way_out: "if a download failed, fetch it again; otherwise save a copy of its table as CSV or xlsx",
    },
    Format {
        name: "a PDF file",
        marks: &[b"%PDF-"],
        endings: &[],
        way_out: "give the table as CSV, xlsx or Stata .dta",
    },
    Format { name: "an xz archive", marks: &[b"\xfd7zXZ"], endings: &[], way_out: UNPACK },
    Format { name: "a Zstandard archive", marks: &[b"\x28\xb5\x2f\xfd"], endings: &[], way_out: UNPACK },
    Format {
        name: "a bzip2 archive",
        marks: &[b"BZh91AY", b"BZh61AY", b"BZh11AY"],
        endings: &["bz2"],
        way_out: UNPACK,
    },
    Format { name: "a 7-Zip archive", marks: &[b"7z\xbc\xaf"], endings: &[], way_out: UNPACK },
    Format { name: "a RAR archive", marks: &[b"Rar!\x1a"], endings: &[], way_out: UNPACK },
];

impl Format {
    fn error(&self) -> Error {
        unread(self.name, self.way_out)
    }
}

fn unread(name: &str, way_out: &str) -> Error {
    Error::input(format!("this is {name}, a format that is not read")).hint(way_out)
}

/// The refusal of a file whose first bytes are those of another format.
pub(super) fn by_contents(bytes: &[u8], file: &str) -> Option<Error> {
    const TAR_MARK_AT: usize = 257;
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    if is_json(bytes.trim_ascii_start()) {
        return Some(JSON.error());
    }
    if bytes.get(TAR_MARK_AT - 1..).is_some_and(|rest| rest.starts_with(b"\0ustar")) {
        return Some(unread("a tar archive", UNPACK));
    }
    let format = FORMATS.iter().find(|format| format.marks.iter().any(|mark| bytes.starts_with(mark)))?;
    // R packs its own files with xz or bzip2 on request, and unpacking one would not help.
    by_name(file).filter(|_| format.way_out == UNPACK).or(Some(format.error()))
}

/// The same by the file's name, for a file that proved not to be text. Some formats have no mark.
pub(super) fn by_name(file: &str) -> Option<Error> {
    let ending = file.rsplit_once('.')?.1.to_lowercase();
    FORMATS.iter().find(|format| format.endings.contains(&ending.as_str())).map(Format::error)
}

/// The same for the formats that are zip archives.
pub(super) fn by_members(archive: &Archive) -> Option<Error> {
    if archive.has("xl/workbook.bin") {
        Some(unread("a binary Excel workbook (xlsb)", FROM_SPREADSHEET))
    } else if archive.has("content.xml") && archive.has("mimetype") {
        Some(unread("an OpenDocument file (ods)", FROM_SPREADSHEET))
    } else if archive.has("Index/Document.iwa") {
        Some(unread("an Apple Numbers file", FROM_SPREADSHEET))
    } else if archive.has("word/document.xml") {
        Some(unread("a Word document", "give the table as CSV, xlsx or Stata .dta"))
    } else {
        archive.names().next().filter(|_| archive.names().all(|name| name.ends_with(".npy"))).map(|_| NUMPY.error())
    }
}

/// A header may open with a bracket too, as in `[kg],[m]`.
fn is_json(bytes: &[u8]) -> bool {
    let Some((first, rest)) = bytes.split_first() else { return false };
    match (first, rest.trim_ascii_start().first()) {
        (b'{', Some(b'"')) | (b'[', Some(b'{')) => true,
        (b'{' | b'[', _) => serde_json::from_slice::<IgnoredAny>(bytes).is_ok(),
        _ => false,
    }
}
