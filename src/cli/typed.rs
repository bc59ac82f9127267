//! Flags that remember how they were given, so that another process can be given the same.

use std::ops::Deref;

use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};

/// The flags of `T`, parsed and as words. A flag that is added to `T` is carried along with no change here.
pub(super) struct Typed<T> {
    parsed: T,
    pub words: Vec<String>,
}

impl<T> Deref for Typed<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.parsed
    }
}

impl<T: Args> FromArgMatches for Typed<T> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut words = Vec::new();
        for argument in T::augment_args(Command::new("")).get_arguments() {
            let id = argument.get_id().as_str();
            if matches.value_source(id) != Some(ValueSource::CommandLine) {
                continue;
            }
            let values = matches.get_raw(id).into_iter().flatten().map(|value| value.to_string_lossy());
            words.extend(values.map(|value| match argument.get_long() {
                Some(flag) if argument.get_action().takes_values() => format!("--{flag}={value}"),
                Some(flag) => format!("--{flag}"),
                None if value.starts_with('-') => format!("./{value}"),
                None => value.into_owned(),
            }));
        }
        Ok(Self { parsed: T::from_arg_matches(matches)?, words })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

impl<T: Args> Args for Typed<T> {
    fn augment_args(command: Command) -> Command {
        T::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        T::augment_args_for_update(command)
    }
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;

    #[derive(Args)]
    struct Inner {
        name: String,
        #[arg(long)]
        set: Vec<String>,
        #[arg(long)]
        switch: bool,
        #[arg(long)]
        unused: bool,
    }

    #[derive(Parser)]
    struct Outer {
        #[command(flatten)]
        inner: Typed<Inner>,
        #[arg(long)]
        other: u32,
    }

    #[test]
    fn only_its_own_flags_are_carried_along() {
        let outer = Outer::parse_from(["", "--switch", "--set", "a=1", "--other", "2", "x y", "--set", "b=-1"]);
        assert_eq!(outer.inner.words, ["x y", "--set=a=1", "--set=b=-1", "--switch"]);
    }
}
