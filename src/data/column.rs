//! One column of a table.

use super::Groups;
use super::write::number_text;
use crate::error::{Error, Result};

/// A missing value is NaN among numbers, and an empty label among labels.
#[derive(Debug)]
pub(crate) enum Column {
    /// With the reason, if there is one, why they cannot serve as ids.
    Numbers(Vec<f64>, Option<Error>),
    /// With the reason why they are not numbers.
    Text(Groups, Error),
    /// Numbers that each have a label of their own: `007`, `TRUE`, or a value label from Stata.
    Labelled(Vec<f64>, Groups),
    /// The cells as written, with the reason why they are neither numbers nor ids. None counts as missing.
    Unusable(Groups, Error),
}

impl Column {
    pub fn of_numbers(values: Vec<f64>) -> Self {
        Self::Numbers(values, None)
    }

    pub fn numbers(&self) -> Result<&[f64]> {
        match self {
            Self::Numbers(values, _) | Self::Labelled(values, _) => Ok(values),
            Self::Text(_, reason) | Self::Unusable(_, reason) => Err(reason.clone()),
        }
    }

    /// No value may be missing.
    pub fn groups(&self) -> Result<Groups> {
        match self {
            Self::Numbers(_, Some(reason)) | Self::Unusable(_, reason) => Err(reason.clone()),
            Self::Numbers(values, None) => Ok(Groups::of_numbers(values)),
            Self::Text(labels, _) | Self::Labelled(_, labels) => Ok(labels.clone()),
        }
    }

    /// The ids of a column whose ids are text.
    pub fn labels(&self) -> Option<&Groups> {
        match self {
            Self::Text(labels, _) | Self::Labelled(_, labels) => Some(labels),
            Self::Numbers(..) | Self::Unusable(..) => None,
        }
    }

    pub fn is_missing(&self, row: usize) -> bool {
        match self {
            Self::Numbers(values, _) | Self::Labelled(values, _) => values[row].is_nan(),
            Self::Text(labels, _) => labels.label_of(row).is_empty(),
            Self::Unusable(..) => false,
        }
    }

    pub fn text(&self, row: usize) -> String {
        match self {
            Self::Numbers(values, _) => number_text(values[row]),
            Self::Text(labels, _) | Self::Labelled(_, labels) | Self::Unusable(labels, _) => {
                labels.label_of(row).to_string()
            }
        }
    }

    pub fn select(&self, rows: &[usize]) -> Self {
        let pick = |values: &[f64]| rows.iter().map(|&row| values[row]).collect();
        match self {
            Self::Numbers(values, reason) => Self::Numbers(pick(values), reason.clone()),
            Self::Text(labels, reason) => Self::Text(labels.select(rows), reason.clone()),
            Self::Labelled(values, labels) => Self::Labelled(pick(values), labels.select(rows)),
            Self::Unusable(cells, reason) => Self::Unusable(cells.select(rows), reason.clone()),
        }
    }
}
