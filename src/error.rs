//! Errors that end a command. A fault inside one replication is a [`crate::Failure`] instead.

use std::fmt;
use std::path::Path;

/// The result of anything that can end a command.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What went wrong, where, and what is likely to mend it.
#[derive(Clone, Debug)]
pub struct Error {
    bad_input: bool,
    is_of_machine: bool,
    place: Option<String>,
    cause: String,
    hint: Option<String>,
    /// Words for a caller of the library, and those that the command line has in their place.
    flag: Option<&'static [&'static str; 2]>,
}

impl Error {
    /// A fault in the user's study, data or flags. The command exits with status 2.
    pub fn input(cause: impl Into<String>) -> Self {
        Self { bad_input: true, is_of_machine: false, place: None, cause: cause.into(), hint: None, flag: None }
    }

    /// Any other fault. The command exits with status 1.
    pub fn other(cause: impl Into<String>) -> Self {
        Self { bad_input: false, ..Self::input(cause) }
    }

    /// What kept a DGP from drawing, through no fault of its own. It stops a run, and is never stored.
    pub(crate) fn of_machine(cause: impl Into<String>) -> Self {
        Self { is_of_machine: true, ..Self::other(cause) }
    }

    pub(crate) fn is_of_machine(&self) -> bool {
        self.is_of_machine
    }

    /// Names the place of the fault, in front of any narrower place that is already named.
    #[must_use]
    pub fn at(mut self, place: impl fmt::Display) -> Self {
        self.place = Some(match self.place {
            Some(inner) => format!("{place}: {inner}"),
            None => place.to_string(),
        });
        self
    }

    /// Adds a likely fix, unless one is there already.
    #[must_use]
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint.get_or_insert_with(|| hint.into());
        self
    }

    /// Gives the command line's `words` for some of the place or the fix, after those that the library has.
    pub(crate) fn or_flag(self, words: &'static [&'static str; 2]) -> Self {
        Self { flag: Some(words), ..self }
    }

    /// The error in the terms of the command line.
    pub(crate) fn with_flags(mut self) -> Self {
        if let Some([library, command]) = self.flag.take() {
            for text in self.place.iter_mut().chain(&mut self.hint) {
                *text = text.replace(library, command);
            }
        }
        self
    }

    /// Whether the user's input is at fault.
    pub fn is_bad_input(&self) -> bool {
        self.bad_input
    }

    /// A name that is not among the `known` ones, with the nearest of them as the fix.
    pub(crate) fn unknown<S: AsRef<str>>(what: &str, name: &str, known: impl IntoIterator<Item = S>) -> Self {
        const LISTED: usize = 30;
        let known: Vec<S> = known.into_iter().collect();
        let known: Vec<&str> = known.iter().map(AsRef::as_ref).collect();
        let hint = match nearest(name, known.iter().copied()) {
            Some(near) => format!("did you mean `{near}`?"),
            None if known.is_empty() => "none is defined here".to_string(),
            None if known.len() > LISTED => format!("choose from: {}, ...", known[..LISTED].join(", ")),
            None => format!("choose from: {}", known.join(", ")),
        };
        Self::input(format!("unknown {what} `{name}`")).hint(hint)
    }

    pub(crate) fn reading(path: &Path, error: &std::io::Error) -> Self {
        Self::input(format!("cannot read the file: {error}")).at(path.display())
    }

    pub(crate) fn writing(path: &Path, error: &std::io::Error) -> Self {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        let plain = Self::other(format!("cannot write: {error}")).at(path.display());
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                plain.hint("free some disk space and run it again; stored replications are kept")
            }
            _ => plain,
        }
    }

    pub(crate) fn place(&self) -> Option<&str> {
        self.place.as_deref()
    }

    pub(crate) fn cause(&self) -> &str {
        &self.cause
    }

    pub(crate) fn hint_text(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    /// For a fault whose usual fix is not open to the user.
    pub(crate) fn without_hint(self) -> Self {
        Self { hint: None, ..self }
    }

    /// The place, the cause and the fix on one line.
    pub(crate) fn one_line(&self) -> String {
        self.to_string().replace("\n  help: ", "; ")
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(place) = &self.place {
            write!(f, "{place}: ")?;
        }
        f.write_str(&self.cause)?;
        match &self.hint {
            Some(hint) => write!(f, "\n  help: {hint}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// The candidate that `name` is most likely a slip for.
pub(crate) fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let lower = name.to_lowercase();
    let allowed = (name.chars().count() / 3).min(4);
    candidates
        .into_iter()
        .map(|candidate| (strsim::osa_distance(&lower, &candidate.to_lowercase()), candidate))
        .filter(|&(distance, _)| distance <= allowed)
        .min_by_key(|&(distance, _)| distance)
        .map(|(_, candidate)| candidate)
}

/// Whether `name` is so close to a known one that it can hardly be meant as another word.
pub(crate) fn is_near_miss<'a>(name: &str, mut known: impl Iterator<Item = &'a String>) -> bool {
    name.len() > 3 && known.any(|known| (1..=1 + name.len() / 8).contains(&strsim::osa_distance(known, name)))
}
