//! One record of the journal, and its JSON. The field names here are part of the stored format.

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::traits::{Estimate, Fit};

/// One method's results in one replication, or the facts about that replication's data.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record {
    pub fit: Fit,
    /// Only in the data's record.
    pub truth: IndexMap<String, f64>,
    pub seconds: f64,
    /// How often the fit has been computed again after a failure.
    pub retries: u32,
}

/// JSON has no infinity, which the end of an unbounded interval needs.
#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(untagged)]
enum Number {
    Finite(f64),
    Infinite(Infinity),
}

#[derive(Clone, Copy, Serialize, Deserialize)]
enum Infinity {
    #[serde(rename = "inf")]
    Positive,
    #[serde(rename = "-inf")]
    Negative,
}

impl From<f64> for Number {
    fn from(value: f64) -> Self {
        match value {
            f64::INFINITY => Self::Infinite(Infinity::Positive),
            f64::NEG_INFINITY => Self::Infinite(Infinity::Negative),
            _ => Self::Finite(value),
        }
    }
}

impl From<Number> for f64 {
    fn from(number: Number) -> Self {
        match number {
            Number::Finite(value) => value,
            Number::Infinite(Infinity::Positive) => Self::INFINITY,
            Number::Infinite(Infinity::Negative) => Self::NEG_INFINITY,
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredRow {
    parameter: String,
    /// The estimate, standard error, lower and upper end, statistic and critical value.
    values: [Option<Number>; 6],
    #[serde(default, skip_serializing_if = "Option::is_none")]
    failure: Option<(String, String)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    extra: Vec<(String, Number)>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    /// It stands first, where [`Record::retries_in`] looks for it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    retries: Option<u32>,
    rows: Vec<StoredRow>,
    #[serde(default, skip_serializing_if = "IndexMap::is_empty")]
    truth: IndexMap<String, f64>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
    evaluations: u64,
    seconds: f64,
}

impl Record {
    pub fn to_json(&self) -> Result<String> {
        let row = |row: &Estimate| StoredRow {
            parameter: row.parameter.clone(),
            values: [row.estimate, row.se, row.lower, row.upper, row.statistic, row.critical]
                .map(|value| value.map(Number::from)),
            failure: row.failure.clone().map(|failure| (failure.status, failure.detail)),
            extra: row.extra.iter().map(|(name, value)| (name.clone(), (*value).into())).collect(),
        };
        let Fit { estimates, notes, evaluations } = &self.fit;
        let rows = estimates.iter().map(row).collect();
        serde_json::to_string(&Stored {
            retries: Some(self.retries).filter(|&count| count > 0),
            rows,
            truth: self.truth.clone(),
            notes: notes.clone(),
            evaluations: *evaluations,
            seconds: self.seconds,
        })
        .map_err(|error| Error::other(error.to_string()))
    }

    /// The count of retries, without parsing the rest.
    pub(super) fn retries_in(json: &[u8]) -> Option<u32> {
        let digits = json.strip_prefix(br#"{"retries":"#)?.split(|&byte| byte == b',').next()?;
        std::str::from_utf8(digits).ok()?.parse().ok()
    }

    pub(super) fn from_json(json: &[u8]) -> serde_json::Result<Self> {
        let Stored { retries, rows, truth, notes, evaluations, seconds } = serde_json::from_slice(json)?;
        let row = |row: StoredRow| {
            let [estimate, se, lower, upper, statistic, critical] = row.values.map(|value| value.map(f64::from));
            let failure = row.failure.map(|(status, detail)| Failure { status, detail });
            let extra = row.extra.into_iter().map(|(name, value)| (name, value.into())).collect();
            Estimate { parameter: row.parameter, estimate, se, lower, upper, statistic, critical, failure, extra }
        };
        let fit = Fit { estimates: rows.into_iter().map(row).collect(), notes, evaluations };
        Ok(Self { fit, truth, seconds, retries: retries.unwrap_or(0) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_record_comes_back_to_the_bit() {
        let unbounded = Estimate { lower: Some(f64::NEG_INFINITY), ..Estimate::point("a\n", 0.1 + 0.2) }
            .with("upper.x", f64::INFINITY);
        let rows = vec![
            unbounded,
            Estimate::point("b", 5e-324).with_se(1.0 / 3.0, 0.95),
            Estimate::failed("c", Failure::new("x", "y")),
        ];
        let truth = IndexMap::from([("a".to_string(), 1.0)]);
        let record = Record { fit: Fit::new(rows), truth, seconds: 0.5, retries: 12 };
        let json = record.to_json().unwrap();
        assert_eq!(Record::retries_in(json.as_bytes()), Some(12));
        assert!(!json.contains('\n'));
        assert_eq!(Record::from_json(json.as_bytes()).unwrap(), record);
    }
}
