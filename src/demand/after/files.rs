//! The files that `estimate` writes of a demand fit: `products.csv`, `effects.csv` and `covariance.csv`.

use super::{Covariance, Fitted};
use crate::data::{Groups, Table};
use crate::error::Result;
use crate::numeric::effects;
use crate::numeric::kernels::add_scaled;
use crate::traits::Context;

/// The market and the product of each row. Without `product_ids`, a product is known by its row's number.
pub(super) fn ids(table: &Table) -> Result<Table> {
    let mut ids = Table::new(table.rows());
    ids.adopt("market_ids", table, "market_ids")?;
    match table.has("product_ids") {
        true => ids.adopt("product_ids", table, "product_ids")?,
        false => ids.insert("product_ids", (1..=table.rows()).map(|row| row as f64).collect())?,
    }
    Ok(ids)
}

/// `asked` has further columns of `products.csv`, in market order.
pub(super) fn attach(
    fitted: &Fitted,
    asked: Vec<(String, Vec<f64>)>,
    covariance: Option<&Covariance>,
    context: &Context,
) -> Result<()> {
    let Fitted { model, data, markets, demand, search, beta, free, .. } = *fitted;
    let table = &data.table;
    let point = fitted.point();

    // ξ is what the terms and the fixed effects leave of δ.
    let mut delta = point.mean_utility.clone();
    let mut xi = delta.clone();
    for (term, coefficient) in model.linear.iter().zip(&point.coefficients) {
        add_scaled(&mut xi, -coefficient, &markets.arrange(&term.values(table)?));
    }
    let factors = model.absorb.iter().map(|name| Ok(table.groups(name)?.select(&markets.rows)));
    let factors = factors.collect::<Result<Vec<Groups>>>()?;
    if !factors.is_empty() {
        let effects = fitted.effects.clone().map_or_else(|| effects::coefficients(&xi, &factors), Ok)?;
        add_scaled(&mut xi, -1.0, &effects::summed(&effects, &factors));
        context.attach("effects", effects_table(&model.absorb, &factors, effects)?);
    }
    for &position in fitted.unknown {
        delta[position] = f64::NAN;
        xi[position] = f64::NAN;
    }

    // The file has every row of the data, in their order. One that the method dropped is left empty.
    let mut columns = vec![("delta".to_string(), delta), ("xi".to_string(), xi)];
    if let Some(elasticities) = model.elasticities(table, markets)?.filter(|_| !search.rejects_nests(free)) {
        let own = elasticities.by_row(demand, markets, &point.mean_utility, &point.theta, beta);
        columns.push(("elasticity".to_string(), own));
    }
    let mut products = ids(table)?;
    for (name, values) in columns.into_iter().chain(asked) {
        let mut column = vec![f64::NAN; table.rows()];
        markets.rows.iter().zip(values).for_each(|(&row, value)| column[row] = value);
        products.insert(name, column)?;
    }
    context.attach("products", products);
    if let Some(covariance) = covariance {
        context.attach("covariance", covariance_table(&model.names(), covariance)?);
    }
    Ok(())
}

fn effects_table(names: &[String], factors: &[Groups], effects: Vec<f64>) -> Result<Table> {
    let groups =
        || names.iter().zip(factors).flat_map(|(name, groups)| groups.labels.iter().map(move |label| (name, label)));
    let mut table = Table::new(effects.len());
    table.insert_labels("column", Groups::of_text(groups().map(|(name, _)| name.as_str())));
    table.insert_labels("group", Groups::of_text(groups().map(|(_, label)| label.as_str())));
    table.insert("effect", effects)?;
    Ok(table)
}

/// One row for each ordered pair of parameters.
fn covariance_table(names: &[String], Covariance { places, matrix, .. }: &Covariance) -> Result<Table> {
    let pairs = || (0..places.len()).flat_map(|i| (0..places.len()).map(move |j| (i, j)));
    let mut table = Table::new(matrix.len());
    table.insert_labels("parameter", Groups::of_text(pairs().map(|(i, _)| names[places[i]].as_str())));
    table.insert_labels("other", Groups::of_text(pairs().map(|(_, j)| names[places[j]].as_str())));
    table.insert("covariance", pairs().map(|(i, j)| matrix[(i.max(j), i.min(j))]).collect())?;
    Ok(table)
}
