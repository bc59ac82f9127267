//! Replications made by other software, put in the form of a run so that every output applies.

use indexmap::IndexMap;
use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use crate::data::{Groups, Table};
use crate::error::{Error, Result};
use crate::failure::Failure;
use crate::limits;
use crate::measure::{DEGREES_OF_FREEDOM, P_VALUE};
use crate::run::store::Record;
use crate::study::{DATA, Layout, Scenario, is_output_column};
use crate::traits::Estimate;

/// Which column holds what.
#[derive(Serialize)]
pub(crate) struct Columns {
    pub estimate: Option<String>,
    pub se: Option<String>,
    pub limits: Option<[String; 2]>,
    pub method: Option<String>,
    pub parameter: Option<String>,
    pub replication: Option<String>,
    pub by: Vec<String>,
    /// A number, or else a column.
    pub truth: Option<String>,
    /// Likewise. With it, an interval is Student's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub df: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p_value: Option<String>,
    /// The columns whose means are asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub averaged: Vec<String>,
    /// Of the normal interval that a standard error gives where there are no limits.
    pub level: f64,
}

/// A table's rows, sorted into scenarios and replications.
pub(crate) struct Foreign<'a> {
    table: &'a Table,
    pub layout: Layout,
    /// For each scenario, the rows of each replication.
    pub replications: Vec<Vec<Vec<usize>>>,
    /// Whether rows were paired across methods by their order, although the methods' counts differ.
    pub is_pairing_doubtful: bool,
    methods: Groups,
    parameters: Groups,
    /// The estimate, its standard error, the two limits, the truth, the degrees of freedom and the p-value.
    /// What is missing is NaN.
    values: [Vec<f64>; 7],
    averaged: Vec<(String, &'a [f64])>,
    has_limits: bool,
    level: f64,
}

impl<'a> Foreign<'a> {
    pub fn new(table: &'a Table, columns: &Columns) -> Result<Self> {
        let labelled = |column: &Option<String>, otherwise: &str| match column {
            Some(name) => table.groups(name),
            None => Ok(Groups { labels: vec![otherwise.to_string()], ..Groups::single(table.rows()) }),
        };
        let methods = labelled(&columns.method, "estimator")?;
        if methods.count() > limits::METHODS || methods.labels.iter().any(|label| label == DATA) {
            let cause = format!("there may be {} methods at most, and none named `{DATA}`", limits::METHODS);
            return Err(Error::input(cause)
                .at("--method")
                .hint("name the column that says which estimator a row is from"));
        }
        let mut foreign = Self {
            table,
            layout: Layout::default(),
            replications: Vec::new(),
            is_pairing_doubtful: false,
            parameters: labelled(&columns.parameter, columns.estimate.as_deref().unwrap_or("parameter"))?,
            values: values(table, columns)?,
            averaged: columns
                .averaged
                .iter()
                .map(|name| Ok((name.clone(), table.numbers_or_nan(name)?)))
                .collect::<Result<_>>()?,
            has_limits: columns.limits.is_some(),
            level: columns.level,
            methods,
        };
        foreign.check_parameters()?;
        foreign.sort_rows(columns)?;
        Ok(foreign)
    }

    /// A column of replications or estimates, named by mistake, gives each parameter one row for a method.
    fn check_parameters(&self) -> Result<()> {
        const FEW: usize = 100;
        let count = self.parameters.count();
        let cause = if count > limits::PARAMETERS {
            format!("the column has {count} values, and there may be {} parameters at most", limits::PARAMETERS)
        } else if count > FEW && self.parameters.cross(&self.methods).count() == self.table.rows() {
            format!("the column has {count} values, and no method has two rows with one of them")
        } else {
            return Ok(());
        };
        let fix =
            "name the column that says which parameter a row is about; the replication's number goes in --replication";
        Err(Error::input(cause).at("--parameter").hint(fix))
    }

    fn sort_rows(&mut self, columns: &Columns) -> Result<()> {
        let factors = columns.by.iter().map(|name| self.table.groups(name)).collect::<Result<Vec<_>>>()?;
        let scenarios = factors.iter().fold(Groups::single(self.table.rows()), |crossed, factor| crossed.cross(factor));
        if scenarios.count() > limits::SCENARIOS || (1..factors.len()).any(|i| columns.by[..i].contains(&columns.by[i]))
        {
            let cause = format!("the columns must differ, and make {} scenarios at most", limits::SCENARIOS);
            return Err(Error::input(cause).at("--by").hint("name the columns of the design's factors"));
        }
        self.layout.factors = columns
            .by
            .iter()
            .map(|name| if is_output_column(name) { format!("by.{name}") } else { name.clone() })
            .collect();
        let numbers = columns.replication.as_ref().map(|name| self.table.groups(name)).transpose()?;
        let slots = (1..).zip(&self.methods.labels).map(|(slot, label)| (label.clone(), slot));
        let slots: IndexMap<String, usize> = [(DATA.to_string(), 0)].into_iter().chain(slots).collect();
        for (design, rows) in scenarios.members().into_iter().enumerate() {
            let levels = factors.iter().map(|factor| factor.label_of(rows[0]).to_string()).collect();
            self.layout.scenarios.push(Scenario { levels, design, methods: slots.clone(), truth: IndexMap::new() });
            self.layout.slots.push(slots.len());
            let replications = self.split(&rows, numbers.as_ref())?;
            self.replications.push(replications);
        }
        Ok(())
    }

    /// One scenario's rows by replication. With no `numbers`, a method's i-th row is in replication i.
    fn split(&mut self, rows: &[usize], numbers: Option<&Groups>) -> Result<Vec<Vec<usize>>> {
        let cell = |row: usize| (self.methods.codes[row], self.parameters.codes[row]);
        let mut counts: IndexMap<(u32, u32), usize> = IndexMap::new();
        let mut replications: std::collections::BTreeMap<usize, Vec<usize>> = Default::default();
        for &row in rows {
            let count = counts.entry(cell(row)).or_default();
            let members =
                replications.entry(numbers.map_or(*count, |numbers| numbers.codes[row] as usize)).or_default();
            *count += 1;
            if let Some(&first) = members.iter().find(|&&other| cell(other) == cell(row)) {
                let cause =
                    format!("the method has two rows in one replication, the first at {}", self.table.place(first));
                return Err(Error::input(cause)
                    .at(self.table.place(row))
                    .hint("name what tells them apart in --by or --parameter"));
            }
            members.push(row);
        }
        self.is_pairing_doubtful |= numbers.is_none() && counts.values().any(|&count| count != replications.len());
        Ok(replications.into_values().collect())
    }

    /// The records of one replication: its truth, then each method's rows.
    pub fn records(&self, rows: &[usize]) -> Result<Vec<Record>> {
        let mut records = vec![Record::default(); 1 + self.methods.count()];
        for &row in rows {
            let [estimate, se, lower, upper, truth, df, p_value] =
                self.values.each_ref().map(|column| Some(column[row]).filter(|value| !value.is_nan()));
            let name = self.parameters.label_of(row);
            if let Some(truth) = truth
                && records[0].truth.insert(name.to_string(), truth).is_some_and(|other| other != truth)
            {
                let error =
                    Error::input("the truth differs between methods in one replication").at(self.table.place(row));
                return Err(error.hint("pair the rows with --replication, or name more factors in --by"));
            }
            let mut result = Estimate { estimate, ..Estimate::new(name) };
            if let Some(se) = se {
                result = result.with_se(se, self.level);
            }
            if let Some(df) = df.filter(|df| df.is_finite()) {
                let student = StudentsT::new(0.0, 1.0, df).map_err(|error| Error::other(error.to_string()))?;
                let half = se.map(|se| se * student.inverse_cdf(0.5 + self.level / 2.0));
                result.lower = estimate.zip(half).map(|(estimate, half)| estimate - half);
                result.upper = estimate.zip(half).map(|(estimate, half)| estimate + half);
                result = result.with(DEGREES_OF_FREEDOM, df);
            }
            result.extra.extend(p_value.map(|p_value| (P_VALUE.to_string(), p_value)));
            for (column, values) in self.averaged.iter().filter(|(_, values)| !values[row].is_nan()) {
                if result.get(column).is_none() {
                    result = result.with(column, values[row]);
                }
            }
            if self.has_limits {
                (result.lower, result.upper) = (lower, upper);
            }
            if estimate.or(p_value).is_none() && result.lower.and(result.upper).is_none() {
                result = Estimate::failed(
                    name,
                    Failure::new("missing", format!("{} has no estimate", self.table.place(row))),
                );
            }
            records[1 + self.methods.codes[row] as usize].fit.estimates.push(result);
        }
        Ok(records)
    }
}

fn values(table: &Table, columns: &Columns) -> Result<[Vec<f64>; 7]> {
    let column = |name: Option<&String>, fault: &str, is_at_fault: &dyn Fn(usize, f64) -> bool| {
        let Some(name) = name else { return Ok(vec![f64::NAN; table.rows()]) };
        let values = table.numbers_or_nan(name)?;
        match (0..values.len()).find(|&row| is_at_fault(row, values[row])) {
            Some(row) => {
                Err(table.error(row, name, format!("{} {fault}", values[row])).hint("leave a failed result empty"))
            }
            None => Ok(values.to_vec()),
        }
    };
    let finite = |name| column(name, "is not finite", &|_, value| value.is_infinite());
    let [lower, upper] = [0, 1].map(|end| columns.limits.as_ref().map(|limits| &limits[end]));
    let lower = column(lower, "", &|_, _| false)?;
    let upper = column(upper, "is below the lower limit", &|row, value| value < lower[row])?;
    let se = column(columns.se.as_ref(), "is not a standard error", &|_, value| value < 0.0 || value.is_infinite())?;
    let number = |text: &Option<String>| text.as_ref().and_then(|text| text.parse::<f64>().ok());
    let truth = match number(&columns.truth) {
        Some(truth) if truth.is_finite() => vec![truth; table.rows()],
        _ => finite(columns.truth.as_ref()).map_err(|error| error.at("--truth"))?,
    };
    let df = match number(&columns.df) {
        Some(df) if df > 0.0 => vec![df; table.rows()],
        Some(df) => return Err(Error::input(format!("{df} is out of range")).at("--df").hint("give a positive value")),
        None => column(columns.df.as_ref(), "is not a number of degrees of freedom", &|_, value| value <= 0.0)?,
    };
    if let Some(name) = &columns.df
        && let Some(row) = (0..table.rows()).find(|&row| df[row].is_nan() && !se[row].is_nan())
    {
        let error = table.error(row, name, "a standard error has no degrees of freedom");
        return Err(error.hint("fill them in; `inf` gives the normal interval"));
    }
    let is_no_p_value = |_, value: f64| !value.is_nan() && !(0.0..=1.0).contains(&value);
    let p_value = column(columns.p_value.as_ref(), "is not a p-value", &is_no_p_value)?;
    Ok([finite(columns.estimate.as_ref())?, se, lower, upper, truth, df, p_value])
}
