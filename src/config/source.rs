//! Where a study and the files that it names come from.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use indexmap::{IndexMap, IndexSet};

use crate::data::{ReadOptions, Table, read};
use crate::error::{Error, Result};
use crate::limits;
use crate::random::digest;

/// The files of `configs/`. A study names one as `builtin:PATH`, so that a copy of it works anywhere.
const BUILT_IN: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/configs.rs"));

const AS_UTF8: &str = "save the study as UTF-8";

/// The name and text of each built-in study.
pub(crate) fn built_in_studies() -> impl Iterator<Item = (&'static str, &'static str)> {
    BUILT_IN.iter().filter_map(|&(file, text)| Some((file.strip_suffix(".toml")?, text)))
}

/// The text of a study.
#[derive(Clone, Debug)]
pub(crate) struct Source {
    /// The file's stem, or the built-in name.
    pub name: String,
    /// How errors name it.
    pub label: String,
    pub text: String,
    /// What the paths in the study are relative to.
    pub directory: PathBuf,
    /// Says which encoding was guessed, if one was.
    pub note: Option<String>,
    /// Whether a program wrote it, so that its lines mean nothing to the user.
    pub is_generated: bool,
}

impl Source {
    /// `study` is the name of a built-in study, or else a path.
    pub fn find(study: &str) -> Result<Self> {
        if let Some((name, text)) = built_in_studies().find(|&(name, _)| name == study) {
            return Ok(Self::from_text(name, text));
        }
        let path = Path::new(study);
        if !path.is_file() && path.extension().is_none() && path.components().count() <= 1 {
            return Err(Error::unknown("study", study, built_in_studies().map(|(name, _)| name)));
        }
        let bytes = read::read_limited(path, limits::STUDY_BYTES)?;
        let text = read::decode(&bytes, study).map_err(|error| error.without_hint().hint(AS_UTF8))?;
        Ok(Self {
            name: path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
            label: study.to_string(),
            text,
            note: read::guessed(&bytes).map(|note| format!("{study}: {note}; if names look wrong, {AS_UTF8}")),
            directory: path.parent().map(Path::to_path_buf).unwrap_or_default(),
            is_generated: false,
        })
    }

    pub fn from_text(name: &str, text: &str) -> Self {
        Self {
            name: name.to_string(),
            label: name.to_string(),
            text: text.to_string(),
            directory: PathBuf::new(),
            note: None,
            is_generated: false,
        }
    }
}

/// A file that a study names.
pub(crate) struct Input {
    pub name: String,
    pub bytes: Vec<u8>,
    pub hash: String,
    /// Its last reading, which the next scenario most likely wants too.
    table: Mutex<Option<(ReadOptions, Table)>>,
}

impl Input {
    pub fn table(&self, options: &ReadOptions) -> Result<Table> {
        let mut last = self.table.lock().unwrap_or_else(PoisonError::into_inner);
        match &*last {
            Some((used, table)) if used == options => Ok(table.clone()),
            _ => Ok(last.insert((options.clone(), options.parse(&self.bytes, &self.name)?)).1.clone()),
        }
    }
}

/// A study's input files, each read once however many scenarios name it.
#[derive(Clone)]
pub(crate) struct Inputs {
    directory: PathBuf,
    files: Arc<Mutex<IndexMap<String, Arc<Input>>>>,
    /// Hears once of each note on how a file was read.
    pub listener: Option<fn(&str)>,
    announced: Arc<Mutex<IndexSet<String>>>,
}

impl Inputs {
    pub fn new(directory: &Path) -> Self {
        Self { directory: directory.to_path_buf(), files: Arc::default(), listener: None, announced: Arc::default() }
    }

    /// The same files, for a reading that no one is to hear of.
    pub fn unheard(&self) -> Self {
        Self { listener: None, announced: Arc::default(), ..self.clone() }
    }

    pub fn directory(&self) -> &Path {
        &self.directory
    }

    /// Passes on a table, and its notes to the listener.
    pub fn announce(&self, table: Table) -> Table {
        self.tell(table.notes());
        table
    }

    /// Passes on to the listener the notes that it has not heard.
    pub fn tell(&self, notes: &[String]) {
        let mut announced = self.announced.lock().unwrap_or_else(PoisonError::into_inner);
        for note in notes {
            if announced.insert(note.clone())
                && let Some(listener) = self.listener
            {
                listener(note);
            }
        }
    }

    /// The notes so far.
    pub fn notes(&self) -> IndexSet<String> {
        self.announced.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    pub fn open(&self, name: &str) -> Result<Arc<Input>> {
        let mut files = self.files.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(input) = files.get(name) {
            return Ok(input.clone());
        }
        let bytes = match name.strip_prefix("builtin:") {
            Some(wanted) => match BUILT_IN.iter().find(|&&(file, _)| file == wanted) {
                Some((_, text)) => text.as_bytes().to_vec(),
                None => return Err(Error::unknown("built-in file", wanted, BUILT_IN.iter().map(|(file, _)| file))),
            },
            None => read::read_limited(&self.directory.join(name), limits::DATA_BYTES)?,
        };
        let input = Arc::new(Input { name: name.to_string(), hash: digest(&bytes), bytes, table: Mutex::new(None) });
        files.insert(name.to_string(), input.clone());
        Ok(input)
    }
}
