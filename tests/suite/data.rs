//! The `[data]` section, and study files as people save them.

use crate::common::Sandbox;
use simetrics::{Study, Table};

/// Two stores over three weeks. Nobody bought 01 in week 2 at store A, or 02 in week 1 at store B.
const SCANNER: &str = "\
STORE,WEEK,UPC,MOVE,PRICE,Visits
A,1,01,10,2,100
A,1,02,20,1,100
A,3,01,5,3,100
A,3,02,25,1.5,100
A,2,01,0,0,100
A,2,02,30,0.5,100
B,1,01,12,9,200
B,1,02,0,0,200
B,2,01,14,8,200
B,2,02,40,4,200
";

const COLUMNS: &str = r#"
[data.columns]
market_ids = ["store", "week"]
product_ids = "upc"
quantity = "move"
market_size = "2 * visits"
prices = "price"
"#;

const METHOD: &str = r#"
[method.Logit]
kind = "gmm"
zeros = "laplace"
linear = ["1", "prices"]
endogenous = []
"#;

const FILL: &str = "zero_prices = 'fill'\nperiod = 'week'";
const ESTIMATE: &str = "estimate study.toml --data sales.csv --out out";

/// `keys` go under `[data]`, and `columns` after the others.
fn scanner(keys: &str, columns: &str, file: &str) -> Sandbox {
    let sandbox = Sandbox::with_study(&format!("[data]\n{keys}\n{COLUMNS}{columns}\n{METHOD}"));
    sandbox.write("sales.csv", file);
    sandbox
}

fn table(sandbox: &Sandbox) -> Table {
    let study = Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    study.read_data(sandbox.path("sales.csv"), None).unwrap().table
}

#[test]
fn a_scanner_file_gives_the_estimates_of_its_clean_form() {
    let sandbox = scanner(FILL, "", SCANNER);
    assert!(sandbox.ok(ESTIMATE).1.contains("filled the price in 2 of the rows"));
    let clean = Sandbox::with_study(METHOD);
    clean.write(
        "sales.csv",
        "market_ids,product_ids,quantity,market_size,prices\n1,1,10,200,2\n1,2,20,200,1\n2,1,0,200,2.5\n\
         2,2,30,200,0.5\n3,1,5,200,3\n3,2,25,200,1.5\n4,1,12,400,9\n4,2,0,400,4\n5,1,14,400,8\n5,2,40,400,4\n",
    );
    clean.ok(ESTIMATE);
    assert_eq!(sandbox.read("out/estimates.csv"), clean.read("out/estimates.csv"));
}

#[test]
fn zero_prices_are_refused_until_a_rule_is_chosen() {
    let expected = ["line 6, column `prices`: the price is 0", "likewise in line 9", "zero_prices = \"fill\""];
    scanner("", "", SCANNER).refused(ESTIMATE, &expected);
    assert_eq!(table(&scanner("zero_prices = 'keep'", "", SCANNER)).numbers("prices").unwrap()[4], 0.0);
    scanner("zero_prices = 'fill'", "", SCANNER).refused(ESTIMATE, &["set `period`"]);
    let dated = SCANNER.replace(",1,0", ",31/01/2024,0");
    scanner(FILL, "", &dated).refused(ESTIMATE, &["`31/01/2024` in time is not clear"]);
}

#[test]
fn later_columns_and_filters_see_the_filled_prices() {
    let keys = format!("{FILL}\nkeep = 'prices > 2'\ndrop_missing = 'prices'");
    let table = table(&scanner(&keys, "inverse = '1 / prices'", &SCANNER.replace("0,0,200", "0,NA,200")));
    assert_eq!(table.numbers("prices").unwrap(), [3.0, 2.5, 9.0, 4.0, 8.0, 4.0]);
    assert_eq!(table.numbers("inverse").unwrap()[1], 0.4);
}

#[test]
fn a_product_with_no_price_at_all_is_dropped_only_on_request() {
    let file = SCANNER.replace("40,4,200", "0,0,200");
    scanner(FILL, "", &file).refused(ESTIMATE, &["line 9", "a price in no period", "fill-or-drop"]);
    let notes = scanner(&FILL.replace("fill", "fill-or-drop"), "", &file).ok(ESTIMATE).1;
    assert!(notes.contains("dropped 2 of 10 rows") && notes.contains("2 of them had zero sales"), "{notes}");
}

#[test]
fn faulty_rows_are_reported_and_dropped_only_on_request() {
    for (row, expected, request) in [
        ("B,3,01,.,5,200", "line 12, column `quantity`: the value is missing", "drop_missing = 'move'"),
        ("B,3,01,1,5,", "line 12, column `market_size`: the value is missing", "drop_missing = '*'"),
        (",3,01,1,5,200", "line 12, column `market_ids`: the value is missing", "drop_missing = 'market_ids'"),
        (
            "B,2,01,1,5,200",
            "line 12, column `product_ids`: product 01 stands twice in market B/2",
            "drop_duplicates = true",
        ),
        ("B,3,01,-1,5,200", "line 12, column `quantity`: -1 is negative", "keep = 'quantity >= 0'"),
        ("B,3,01,401,5,200", "line 12, column `quantity`: 401 is above the market size", "keep = 'move < market_size'"),
        ("B,2,03,399,5,200", "line 10, column `quantity`: market B/2: the shares sum to 1.13", "except.upc = '03'"),
    ] {
        let file = format!("{SCANNER}{row}\n");
        scanner("zero_prices = 'keep'", "", &file).refused(ESTIMATE, &[expected]);
        let notes = scanner(&format!("zero_prices = 'keep'\n{request}"), "", &file).ok(ESTIMATE).1;
        assert!(notes.contains("dropped 1 of 11 rows"), "{request}: {notes}");
    }
}

#[test]
fn a_filter_runs_before_the_columns_that_do_not_feed_it() {
    let keys = "zero_prices = 'keep'\nonly = { store = 'B', week = [2] }";
    let table = table(&scanner(keys, "total = 'sum(move)'", SCANNER));
    assert_eq!(table.numbers("total").unwrap(), [54.0, 54.0]);
}

#[test]
fn slips_in_the_section_are_refused() {
    for (keys, expected) in [
        ("zero_price = 'keep'", "did you mean `zero_prices`?"),
        ("only.store = 'C'", "unknown value of `store`: `C`"),
        ("keep = 'week'", "`week` is not a condition"),
        ("keep = 'week > 3'", "no row is left"),
        ("drop_missing = 'mover'", "did you mean `move`?"),
        ("period = 'date'", "not a part of `market_ids`"),
        ("encoding = 'windows-1525'", "unknown encoding"),
    ] {
        scanner(keys, "", SCANNER).refused(ESTIMATE, &["study.toml, line 2", expected]);
    }
    scanner(FILL, "", &SCANNER.replace("Visits", "shares")).refused(ESTIMATE, &["in place of `quantity`"]);
}

#[test]
fn a_flag_overrules_the_study() {
    let sandbox = scanner(&format!("{FILL}\ndelimiter = 'tab'"), "", SCANNER);
    sandbox.refused(ESTIMATE, &["unknown column"]);
    sandbox.ok(&format!("{ESTIMATE} --delimiter comma"));
}

#[test]
fn a_template_goes_through_the_section_and_its_changes_are_seen() {
    let dgp = "[dgp]\nkind = 'demand'\ntemplate = 'sales.csv'\nconsumers = 500\nbeta = { 1 = -1, prices = -0.2 }";
    let sandbox = scanner(FILL, dgp, SCANNER);
    sandbox.ok("simulate study.toml --rep 1 --out drawn.csv");
    assert_eq!(
        crate::common::find(&sandbox.csv("drawn.csv"), &[("market_ids", "A/2"), ("product_ids", "01")])["prices"],
        "2.5"
    );

    let run = "run study.toml --reps 2 --out run";
    assert_eq!(sandbox.ok(run).1.matches("filled the price in 2 of the rows").count(), 1);
    let said = sandbox.ok(&format!("{run} --set data.zero_prices=keep")).1;
    crate::growth::assert_says(&said, &["reusing 0 fits", "`[data]` has changed"]);
    sandbox.write("sales.csv", SCANNER.replace("9,200", "7,200"));
    crate::growth::assert_says(&sandbox.ok(run).1, &["reusing 0 fits", "has changed"]);
    assert!(sandbox.ok("check study.toml --sweep data.zero_prices=fill,keep").0.contains("on 2 designs"));
}

#[test]
fn a_study_as_people_save_it_draws_the_same_data() {
    let study = format!(
        "title = \"Café\"\n[dgp]\nkind = \"demand\"\nmarkets = 3\nproducts = 2\nbeta.1 = -2\ncolumns.prices = \"uniform(1, 2)\"\n{METHOD}"
    );
    let draw = |bytes: Vec<u8>| {
        let sandbox = Sandbox::new();
        sandbox.write("study.toml", bytes);
        sandbox.ok("simulate study.toml --rep 1 --out drawn.csv");
        sandbox.read("drawn.csv")
    };
    let expected = draw(study.clone().into());
    for bytes in [
        format!("\u{feff}{study}").replace('\n', "\r\n").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(&study.replace('\n', "\r")).0.into_owned(),
        format!("```toml\n{study}```").into(),
        study.replace(' ', "\u{a0}").replace("\"demand\"", "“demand”").into(),
    ] {
        assert_eq!(draw(bytes), expected);
    }
}

#[test]
fn agents_get_the_market_ids_of_the_data() {
    let sandbox = scanner(FILL, "", SCANNER);
    sandbox.write("agents.csv", "Store;Week;Weights;Nodes0\nA;2;1;-0,5\n");
    let study = Study::load(sandbox.path("study.toml").to_str().unwrap()).unwrap();
    let data = study.read_data(sandbox.path("sales.csv"), Some(&sandbox.path("agents.csv"))).unwrap();
    data.agents.unwrap().write(sandbox.path("read.csv")).unwrap();
    assert_eq!(sandbox.read("read.csv"), "store,week,weights,nodes0,market_ids\nA,2,1,-0.5,A/2\n");
}
