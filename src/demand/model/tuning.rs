//! A tuning value that a paper gives as a rule, such as `T / log(T)`.

use crate::config::Settings;
use crate::data::Table;
use crate::error::{Error, Result};
use crate::formula::Formula;

/// A formula of the constants and of one fact about the data.
pub(crate) struct Tuning {
    key: &'static str,
    fact: &'static str,
    formula: Formula,
}

impl Tuning {
    pub fn read(settings: &Settings, key: &'static str, text: &str, fact: &'static str) -> Result<Self> {
        Ok(Self { key, fact, formula: settings.compile(key, text, &[fact.to_string()], false)? })
    }

    pub fn at(&self, fact: f64) -> Result<f64> {
        let mut table = Table::new(1);
        table.insert(self.fact, vec![fact])?;
        let undefined = |_| {
            Error::input(format!("`{}` is not finite at {} = {fact}", self.key, self.fact)).hint("change its formula")
        };
        Ok(self.formula.values(&table).map_err(undefined)?[0])
    }
}
