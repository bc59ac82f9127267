//! Rows with no sales in a user's file: filling what was not recorded in them, and adding those that are missing.

use simetrics::{Study, Table};

use crate::common::Sandbox;

/// Product 1 sold nothing in week 2, when the till recorded neither its price, nor its margin, nor its freight.
const UNRECORDED: &str = "\
week,upc,units,shelf,margin,freight,visits
1,1,10,2,0.5,0.25,100
1,2,20,1,0.25,0.5,100
2,1,0,0,0,0,100
2,2,30,3,0.5,0.75,100
3,1,5,4,0.25,0.75,100
3,2,25,1.5,0.5,1,100
";

/// Store A lacks product 1 in weeks 2 and 3, and product 2 in week 4. Store B was closed in week 2.
const SALES: &str = "\
store,week,upc,brand,units,revenue,cost,deal,visits
A,1,1,own,10,20,1.5,1,100
A,1,2,big,20,20,0.5,0,100
A,2,2,big,30,45,0.75,1,200
A,3,2,big,10,30,0.25,0,300
A,4,1,own,5,20,2.5,0,400
B,1,1,own,4,8,1.25,0,50
B,3,1,own,2,8,1.75,0,60
";

const IDS: &str = "product_ids = 'upc'\nquantity = 'units'\nmarket_size = 'visits'\n";
const METHOD: &str = "[method.M]\nkind = 'gmm'\nzeros = 'laplace'\nlinear = ['1', 'prices']\n";
const FILL: &str = "zero_prices = 'fill'\nperiod = 'week'";
const ADD: &str = "add_zeros = true\nperiod = 'week'";
const ESTIMATE: &str = "estimate study.toml --data data.csv --out out";

/// The `columns` come before the ids, so that they have to wait for the filling.
fn sandbox(file: &str, keys: &str, columns: &str, instrument: &str) -> Sandbox {
    let market = if file == SALES { "['store', 'week']" } else { "'week'" };
    let sandbox = Sandbox::with_study(&format!(
        "[data]\n{keys}\n[data.columns]\n{columns}\n{IDS}market_ids = {market}\n{METHOD}instruments = ['{instrument}']"
    ));
    sandbox.write("data.csv", file);
    sandbox
}

fn table(file: &str, keys: &str, columns: &str) -> Table {
    let sandbox = sandbox(file, keys, columns, "week");
    let study = Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    study.read_data(sandbox.path("data.csv"), None).unwrap().table
}

#[test]
fn what_is_made_from_the_price_is_made_from_filled_values() {
    for price in ["shelf", "prices"] {
        let columns = format!(
            "prices = 'shelf'\ncost = '{price} * (1 - margin)'\nlogged = 'log({price})'\nothers = 'sum({price}, upc) - {price}'"
        );
        let table = table(UNRECORDED, FILL, &columns);
        let unsold = |column: &str| table.numbers(column).unwrap()[2];
        assert_eq!(
            [unsold("prices"), unsold("cost"), unsold("units"), unsold("freight")],
            [3.0, 3.0 * 0.625, 0.0, 0.0]
        );
        assert!((unsold("logged") - 3f64.ln()).abs() < 1e-15);
        assert_eq!(table.numbers("others").unwrap()[0], 7.0);
    }
}

#[test]
fn a_further_column_is_warned_of_until_it_is_filled() {
    let said =
        |keys: &str| sandbox(UNRECORDED, keys, "prices = 'shelf'\nlanded = '1 + freight'", "landed").ok(ESTIMATE).0;
    assert!(said(FILL).contains("`freight` is 0 in just the rows with no sales"));
    let filled = format!("{FILL}\nfill = ['freight']");
    assert!(!said(&filled).contains("zero_without_sales"));
    assert_eq!(
        table(UNRECORDED, &filled, "prices = 'shelf'\nlanded = '1 + freight'").numbers("landed").unwrap()[2],
        1.5
    );
}

#[test]
fn a_request_to_fill_or_add_that_cannot_be_met_is_refused() {
    let refused = |keys: &str, expected: &[&str]| {
        sandbox(UNRECORDED, keys, "prices = 'shelf'", "margin").refused(ESTIMATE, expected);
    };
    refused("fill = ['freight']", &["data.fill", "zero_prices"]);
    refused(&format!("{FILL}\nfill = ['frieght']"), &["data.fill", "freight"]);
    refused(&format!("{FILL}\nfill = ['units']"), &["data.fill", "cannot be filled"]);
    refused("add_zeros = true", &["data.add_zeros", "`period`"]);
}

#[test]
fn missing_periods_between_two_sales_are_added_with_no_sales() {
    let table = table(SALES, ADD, "products = 'count(1, visits)'\nprices = 'revenue / units'");
    let added = |column: &str| table.numbers(column).unwrap()[7..].to_vec();
    assert_eq!(added("week"), [2.0, 3.0]);
    assert_eq!(added("market_size"), [200.0, 300.0]);
    for (column, value) in
        [("upc", 1.0), ("quantity", 0.0), ("units", 0.0), ("prices", 3.0), ("cost", 2.0), ("deal", 1.0)]
    {
        assert_eq!(added(column), [value; 2], "{column}");
    }
    // Summaries count the added rows.
    assert_eq!(table.numbers("products").unwrap()[2], 2.0);
    assert!(table.notes().iter().any(|note| note.contains("added 2 rows with no sales")));
    let said = sandbox(SALES, ADD, "prices = 'revenue / units'", "cost").ok(ESTIMATE).0;
    assert!(said.contains("9 rows in 6 markets. Zero shares: 22.2%."), "{said}");
}

#[test]
fn a_row_that_a_filter_drops_does_not_come_back_as_a_zero() {
    let table = table(SALES, &format!("{ADD}\nkeep = ['units != 30']"), "prices = 'revenue / units'");
    // Week 2 of store A is left with no row, so it is no market.
    assert_eq!(table.numbers("week").unwrap()[6..], [3.0]);
    let file = format!("{SALES}A,2,3,big,7,7,0.5,0,200\n");
    let sandbox = sandbox(SALES, &format!("{ADD}\nkeep = ['units != 30']"), "prices = 'revenue / units'", "cost");
    sandbox.write("data.csv", file);
    assert!(sandbox.ok(ESTIMATE).1.contains("added 2 rows"));
}
