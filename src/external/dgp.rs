//! A DGP whose data come from another program.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use super::Caller;
use crate::config::Settings;
use crate::data::{Dataset, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::random::{Rng, Seeds};
use crate::traits::{Context, Dgp};

/// A study is refused if this many trial draws all fail.
const TRIALS: u32 = 5;

struct External {
    caller: Caller,
    columns: Vec<String>,
}

/// What trial draws have shown so far. A study is planned more than once, and a draw may be slow.
#[derive(Default)]
pub(super) struct Trials {
    /// By the section's settings.
    columns: Mutex<HashMap<String, Vec<String>>>,
    /// The programs whose use of the seed has been tried.
    seeded: Mutex<HashSet<String>>,
}

/// `key` is the one that says what is called, and `callee` is the same for all options of one program or function.
pub(super) fn build(
    settings: &Settings,
    caller: Caller,
    listed: Option<Vec<String>>,
    (key, callee): (&str, String),
    trials: &Trials,
) -> Result<Box<dyn Dgp>> {
    caller.pool.check().map_err(|error| settings.locate(key, error))?;
    if let Some(columns) = listed {
        if columns.is_empty() {
            return Err(settings.error("columns", "the list is empty", "name the columns, or leave the key out"));
        }
        return Ok(Box::new(External { caller, columns }));
    }
    let mut known = trials.columns.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(columns) = known.get(&settings.cache_key()) {
        return Ok(Box::new(External { caller, columns: columns.clone() }));
    }

    // The methods' settings are checked against the columns of the first trial that gives any.
    let trial = |number: u32| ask(&caller, &mut Seeds::new(0, "trial", number).rng("data"));
    let mut number = 1;
    let first = loop {
        match trial(number) {
            Ok(data) => break data.table,
            Err(failure) if failure.status == Failure::MACHINE_FAULT => {
                return Err(settings.locate(key, Error::other(failure.detail)));
            }
            Err(failure) if number < TRIALS && failure.status != "timed_out" => number += 1,
            Err(failure) => {
                return Err(settings.locate(key, Error::input(format!("no trial draw gave data: {}", failure.detail))));
            }
        }
    };

    // Data that do not follow from the seed give tables that look sound and are not.
    if trials.seeded.lock().unwrap_or_else(PoisonError::into_inner).insert(callee) {
        let is_same = |number: u32| trial(number).ok().map(|data| are_equal(&data.table, &first));
        if is_same(number) == Some(false) {
            let cause = "the DGP drew different data from the same seed, so the run cannot be reproduced and methods \
                         that are added later will see other data";
            settings.warn(key, "unseeded_dgp", &format!("{cause}; take every draw from the seed that it is given"));
        } else if is_same(number + 1) == Some(true) && is_same(number + 2) == Some(true) {
            let cause = "the DGP drew the same data from three seeds, so the replications may all be alike";
            settings.warn(key, "unseeded_dgp", &format!("{cause}; take every draw from the seed that it is given"));
        }
    }
    let columns: Vec<String> = first.names().map(String::from).collect();
    known.insert(settings.cache_key(), columns.clone());
    Ok(Box::new(External { caller, columns }))
}

fn are_equal(one: &Table, other: &Table) -> bool {
    one.rows() == other.rows() && (0..one.rows()).all(|row| one.row_text(row).eq(other.row_text(row)))
}

fn ask(caller: &Caller, rng: &mut Rng) -> Result<Dataset, Failure> {
    // A context only receives what the program prints, which a replay shows for methods alone.
    let unheard = Context::new(Seeds::new(0, "", 1), false);
    caller.call(None, rng, &unheard, |directory| caller.request.read_data(directory))
}

impl Dgp for External {
    fn columns(&self) -> Vec<String> {
        self.columns.clone()
    }

    fn draw(&self, rng: &mut Rng) -> Result<Dataset> {
        let data = ask(&self.caller, rng).map_err(|failure| match failure.status.as_str() {
            Failure::MACHINE_FAULT => Error::of_machine(format!("in the DGP: {}", failure.detail)),
            _ => Error::input(failure.detail),
        })?;
        match self.columns.iter().find(|name| !data.table.has(name)) {
            Some(name) => {
                Err(Error::input(format!("the data lack the column `{name}`"))
                    .hint("give every data set the same columns"))
            }
            None => Ok(data),
        }
    }
}
