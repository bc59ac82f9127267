//! Where a .dta file keeps its parts, in releases 102 to 119.
//!
//! What does not bear on the values (the sort order, formats, notes, the labels of variables) is
//! passed over unread, so that a flaw in it costs nothing.

use std::collections::HashMap;

use crate::data::read::binary::{Fields, from_offset};
use crate::data::read::{damaged, grid};
use crate::error::{Error, Result};

pub(super) const OPENING_TAG: &str = "<stata_dta>";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Storage {
    /// Of so many bytes.
    Integer(u64),
    Float,
    Double,
    /// Of so many bytes.
    Text(u64),
    /// A reference to one of the strings that follow the data.
    LongText,
}

pub(super) struct Variable<'a> {
    pub name: &'a [u8],
    pub storage: Storage,
    /// The name of its set of value labels.
    pub label_set: &'a [u8],
}

/// The label of each value. It ends at its first NUL, if it has one.
pub(super) type LabelSet<'a> = HashMap<i64, &'a [u8]>;

pub(super) struct Layout<'a> {
    pub release: u64,
    pub rows: u64,
    pub variables: Vec<Variable<'a>>,
    /// The observations, one after another.
    pub data: Fields<'a>,
    /// By the variable and the observation in which each first stands.
    pub long_texts: HashMap<(u64, u64), &'a [u8]>,
    pub label_sets: HashMap<&'a [u8], LabelSet<'a>>,
}

impl<'a> Layout<'a> {
    pub fn of(bytes: &'a [u8]) -> Result<Self> {
        let mut reader = Reader { file: bytes, fields: Fields::little_endian(bytes), release: 0, map: Vec::new() };
        let is_tagged = reader.fields.skip_mark(OPENING_TAG);
        let (width, rows) = if is_tagged { reader.tagged_header()? } else { reader.plain_header()? };
        grid::check_width(width as usize)?;
        grid::check_size(rows, width as usize)?;
        let variables = reader.variables(width)?;
        reader.skip_characteristics()?;
        reader.section("data")?;
        let row_length: u64 = variables.iter().map(|variable| variable.storage.length()).sum();
        let data = reader.fields.take(rows * row_length)?;
        let long_texts = reader.long_texts()?;
        let label_sets = reader.label_sets()?;
        Ok(Self { release: reader.release, rows, variables, data: reader.fields.over(data), long_texts, label_sets })
    }
}

impl Storage {
    fn of(code: u64, release: u64) -> Result<Self> {
        const NUMBERS: [Storage; 5] =
            [Storage::Integer(1), Storage::Integer(2), Storage::Integer(4), Storage::Float, Storage::Double];
        let storage = match (release, code) {
            (..=110, 128..) => Some(Self::Text(code - 127)),
            (..=110, _) => b"bilfd".iter().position(|&letter| u64::from(letter) == code).map(|i| NUMBERS[i]),
            (111..=116, 251..=255) => Some(NUMBERS[code as usize - 251]),
            (_, 65526..=65530) => Some(NUMBERS[65530 - code as usize]),
            (_, 32768) => Some(Self::LongText),
            (_, ..=2045) => Some(Self::Text(code)),
            _ => None,
        };
        storage.ok_or_else(|| damaged(format!("a variable has the unknown type {code}")))
    }

    fn length(self) -> u64 {
        match self {
            Self::Integer(length) | Self::Text(length) => length,
            Self::Float => 4,
            Self::Double | Self::LongText => 8,
        }
    }
}

/// A field of fixed length holds anything at all after its text.
pub(super) fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or(field)
}

/// From release 117 on, each section stands in tags, and a map gives their offsets in this order.
const SECTIONS: [&str; 12] = [
    "stata_dta",
    "map",
    "variable_types",
    "varnames",
    "sortlist",
    "formats",
    "value_label_names",
    "variable_labels",
    "characteristics",
    "data",
    "strls",
    "value_labels",
];

struct Reader<'a> {
    file: &'a [u8],
    fields: Fields<'a>,
    release: u64,
    map: Vec<u64>,
}

impl<'a> Reader<'a> {
    fn is_tagged(&self) -> bool {
        self.release >= 117
    }

    /// The length of a field that grew: `first`, until the releases in `later` changed it.
    fn length(&self, first: u64, later: &[(u64, u64)]) -> u64 {
        later.iter().rfind(|&&(since, _)| self.release >= since).map_or(first, |&(_, length)| length)
    }

    fn name_length(&self) -> u64 {
        self.length(9, &[(110, 33), (118, 129)])
    }

    /// The numbers of variables and of observations.
    fn plain_header(&mut self) -> Result<(u64, u64)> {
        self.release = self.fields.unsigned(1)?;
        self.fields.is_big_endian = self.fields.unsigned(1)? == 1;
        self.fields.take(2)?; // file type and padding
        let width = self.fields.unsigned(2)?;
        let rows = self.fields.unsigned(self.length(2, &[(103, 4)]))?;
        self.fields.take(self.length(32, &[(108, 81)]))?; // label
        self.fields.take(self.length(0, &[(105, 18)]))?; // time
        Ok((width, rows))
    }

    fn tagged_header(&mut self) -> Result<(u64, u64)> {
        self.tags("<header><release>")?;
        let release = String::from_utf8_lossy(self.fields.take(3)?);
        self.release = release.parse().map_err(|_| damaged("its release is not a number"))?;
        if !(117..=119).contains(&self.release) {
            return Err(Error::input(format!("this is a Stata file of release {release}, which is not read"))
                .hint("in Stata, copy any alias variables with `frunalias`, and save a copy"));
        }
        self.tags("</release><byteorder>")?;
        self.fields.is_big_endian = self.fields.take(3)? == b"MSF";
        self.tags("</byteorder><K>")?;
        let width = self.fields.unsigned(self.length(2, &[(119, 4)]))?;
        self.tags("</K><N>")?;
        let rows = self.fields.unsigned(self.length(4, &[(118, 8)]))?;
        self.tags("</N><label>")?;
        self.fields.counted(self.length(1, &[(118, 2)]))?;
        self.tags("</label><timestamp>")?;
        self.fields.counted(1)?;
        self.tags("</timestamp></header><map>")?;
        self.map = (0..14).map(|_| self.fields.unsigned(8)).collect::<Result<_>>()?;
        Ok((width, rows))
    }

    fn tags(&mut self, tags: &str) -> Result<()> {
        if self.fields.skip_mark(tags) { Ok(()) } else { Err(damaged(format!("it lacks `{tags}`"))) }
    }

    /// Enters a section. It follows the last one or else stands where the map says: writers get either wrong.
    fn section(&mut self, name: &str) -> Result<()> {
        let Some(index) = SECTIONS.iter().position(|&section| section == name).filter(|_| self.is_tagged()) else {
            return Ok(());
        };
        if !self.fields.skip_mark(format!("</{}><{name}>", SECTIONS[index - 1])) {
            self.fields.rest = from_offset(self.file, self.map[index]);
            self.tags(&format!("<{name}>"))?;
        }
        Ok(())
    }

    /// A section of `count` fields of one length.
    fn list(&mut self, section: &str, count: u64, length: u64) -> Result<Vec<&'a [u8]>> {
        self.section(section)?;
        (0..count).map(|_| self.fields.take(length)).collect()
    }

    fn variables(&mut self, width: u64) -> Result<Vec<Variable<'a>>> {
        let code_length = self.length(1, &[(117, 2)]);
        let codes = self.list("variable_types", width, code_length)?;
        let names = self.list("varnames", width, self.name_length())?;
        self.list("sortlist", width + 1, self.length(2, &[(119, 4)]))?;
        self.list("formats", width, self.length(7, &[(105, 12), (114, 49), (118, 57)]))?;
        let label_sets = self.list("value_label_names", width, self.name_length())?;
        self.list("variable_labels", width, self.length(32, &[(108, 81), (118, 321)]))?;
        let variable = |i: usize| {
            let storage = Storage::of(self.fields.over(codes[i]).unsigned(code_length)?, self.release)?;
            Ok(Variable { name: until_nul(names[i]), storage, label_set: until_nul(label_sets[i]) })
        };
        (0..codes.len()).map(variable).collect()
    }

    fn skip_characteristics(&mut self) -> Result<()> {
        if self.is_tagged() {
            // If this goes astray, the map still finds the data.
            self.fields.skip_mark("</variable_labels><characteristics>");
            while self.fields.skip_mark("<ch>") && self.fields.counted(4).is_ok() {
                self.fields.skip_mark("</ch>");
            }
        } else if self.release >= 105 {
            // Each has a kind and a length. Kind 0 ends them.
            let prefix = self.length(2, &[(110, 4)]);
            while self.fields.unsigned(1)? != 0 {
                self.fields.counted(prefix)?;
            }
            self.fields.take(prefix)?;
        }
        Ok(())
    }

    fn long_texts(&mut self) -> Result<HashMap<(u64, u64), &'a [u8]>> {
        let mut texts = HashMap::new();
        self.section("strls")?;
        while self.is_tagged() && self.fields.skip_mark("GSO") {
            let variable = self.fields.unsigned(4)?;
            let observation = self.fields.unsigned(self.length(4, &[(118, 8)]))?;
            self.fields.take(1)?; // binary or text
            texts.insert((variable, observation), self.fields.counted(4)?);
        }
        Ok(texts)
    }

    fn label_sets(&mut self) -> Result<HashMap<&'a [u8], LabelSet<'a>>> {
        let mut sets = HashMap::new();
        self.section("value_labels")?;
        if self.is_tagged() {
            while self.fields.skip_mark("<lbl>") {
                sets.extend([self.label_set()?]);
                self.tags("</lbl>")?;
            }
            self.tags("</value_labels>")?;
        } else {
            // Old systems pad a file to a whole block, with NULs or with DOS's end mark.
            while !self.fields.rest.iter().all(|byte| b"\0\x1a\r\n".contains(byte)) {
                sets.extend([if self.release >= 108 { self.label_set()? } else { self.short_label_set()? }]);
            }
        }
        Ok(sets)
    }

    /// A name, and then the offsets of the labels, their values and their text.
    fn label_set(&mut self) -> Result<(&'a [u8], LabelSet<'a>)> {
        self.fields.take(4)?; // a length that the counts below give again
        let name = until_nul(self.fields.take(self.name_length())?);
        self.fields.take(3)?; // padding
        let count = self.fields.unsigned(4)?;
        let text_length = self.fields.unsigned(4)?;
        let offsets = self.fields.take(4 * count)?;
        let values = self.fields.take(4 * count)?;
        let text = self.fields.take(text_length)?;
        let label = |(value, offset)| {
            let offset = self.fields.over(offset).unsigned(4)?;
            Ok((self.fields.over(value).signed(4)?, from_offset(text, offset)))
        };
        Ok((name, values.chunks(4).zip(offsets.chunks(4)).map(label).collect::<Result<_>>()?))
    }

    /// Before release 108, a value has two bytes and a label eight.
    fn short_label_set(&mut self) -> Result<(&'a [u8], LabelSet<'a>)> {
        let count = self.fields.unsigned(2)?;
        let name = until_nul(self.fields.take(9)?);
        self.fields.take(1)?; // padding
        let values = self.fields.take(2 * count)?;
        let labels = self.fields.take(8 * count)?;
        let label = |(value, label)| Ok((self.fields.over(value).signed(2)?, label));
        Ok((name, values.chunks(2).zip(labels.chunks(8)).map(label).collect::<Result<_>>()?))
    }
}
