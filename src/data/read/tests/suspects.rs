//! Rows and ids that can be read, but are probably not what the user means.

use rand::{RngExt, SeedableRng};

use super::*;

/// The means of b and se are 0.455 and 0.135.
const REPS: &str = "rep,b,se\n1,0.31,0.11\n2,0.42,0.12\n3,0.47,0.17\n4,0.62,0.14\n";

#[test]
fn summaries_that_the_numbers_bear_out_are_refused() {
    for (end, count) in [
        ("Mean,0.455,0.135", 1),
        ("AVERAGE:,0.46,", 1),
        ("Mean of all runs,0.455,0.135", 1),
        ("Total,0.455,0.135", 1),
        ("Mean,0.455,0.135\nSource: own work,,", 2),
        ("Median,0.445,0.13", 1),
        ("Std. Dev.,0.1287,0.0265", 1),
        ("Max,0.62,0.17", 1),
        ("mean,0.455,0.135\nsd,0.1287,0.0265\nbias,-0.045,", 3),
        ("count,4,4\nmean,0.455,0.135\nmin,0.31,0.11\n25%,0.39,0.12\nmax,0.62,0.17", 5),
    ] {
        // pandas puts the label in the index, which has no name.
        for text in [format!("{REPS}{end}\n"), format!("{}{end}\n", &REPS[3..])] {
            refused(parse(&text), "line 6: the row `");
            refused(parse(&text), &format!("to {count} to drop"));
            let with_footer = |footer| ReadOptions { footer, ..ReadOptions::default() }.parse(text.as_bytes(), "f");
            assert_eq!(with_footer(Some(count)).unwrap().numbers("b").unwrap(), [0.31, 0.42, 0.47, 0.62]);
            assert_eq!(with_footer(Some(0)).unwrap().rows(), 4 + count);
        }
    }
}

#[test]
fn a_label_or_numbers_alone_get_a_note() {
    for (end, expected) in [
        ("Mean,0.3,0.2", "line 6: the row `Mean` may be a summary"),
        (",0.455,0.135", "line 6: the row holds the means"),
        ("2.5,0.455,0.135", "line 6: the row holds the means"),
        ("Keskiarvo,0.455,0.135", "line 6: the row holds the means"),
        (",0.455,0.135\n,0.1287,0.0265", "to 2 to drop"),
        ("Mean,0.365,0.115\nMean,0.545,0.155", "to 2 to drop"),
        (",1.82,0.54", "line 6: the row holds the sums"),
    ] {
        noted(&parse(format!("{REPS}{end}\n")).unwrap(), expected);
    }
    let by_method = "rep,method,b\n1,A,0.31\n2,A,0.42\n3,A,0.97\n1,B,2.15\n2,B,3.11\n3,B,7.04\n,A,0.5667\n,B,4.1\n";
    noted(&parse(by_method).unwrap(), "line 8: the row seems to hold the means of a group");
    let subtotals = "shop,good,q\nA,x,100\nA,y,900\nA,Total,1000\nB,x,250\nB,y,700\nB,Total,950\n";
    noted(&parse(subtotals).unwrap(), "the rows `Total` seem to sum up groups");
}

#[test]
fn data_that_resemble_summaries_pass_in_silence() {
    for text in [
        "method,b\nmedian,0.4\nmean,0.6\nmedian,0.5\nmean,0.5\n",
        "method,b\nols,0.4\niv,0.6\nmedian,0.9\n",
        "week,good,q\n1,Cola,5\n1,Zero,9\n2,Cola,4\n2,Pepsi Max,7\n",
        "method,b\nmean,0.4\nmean,0.6\nmedian,0.5\nmedian,0.7\n",
        "good,a,b,q\nOats,0,1,5\nRice,1,1,9\nCorn,0,0,4\nAll Bran,0,1,30\n",
        "state,q\nNY,5\nOH,9\nPA,4\nSD,30\n",
        "y,x\n1,1\n3,3\n2,2\n2,2\n",
    ] {
        assert_eq!(parse(text).unwrap().notes(), [""; 0], "{text}");
    }
    let mut rng = crate::random::Rng::seed_from_u64(1);
    let mut alarms = 0;
    for _ in 0..1000 {
        let row = |rep| format!("{rep},{:.3},{:.2}\n", rng.random::<f64>(), rng.random::<f64>());
        alarms += parse(format!("rep,b,se\n{}", (1..20).map(row).collect::<String>())).unwrap().notes().len();
    }
    assert!(alarms <= 2, "{alarms}");
}

#[test]
fn a_row_of_units_gets_a_note() {
    noted(&parse("id,price\n,EUR\na,1\nb,2\n").unwrap(), "line 2 is read as data; if it holds units");
    assert!(parse("id,price\nc,NA\na,1\nb,2\n").unwrap().notes().is_empty());
}

#[test]
fn ids_that_look_alike_are_noted_and_stay_apart() {
    let notes = |ids: [&str; 2], used: &[&str]| {
        let mut table = parse(format!("id;x\n{};1\n{};2\n", ids[0], ids[1])).unwrap();
        table.note_lookalikes(used);
        assert_eq!(table.groups("id").unwrap().count(), 2);
        table.notes().concat()
    };
    for ids in [
        ["BOSTON", "Boston"],
        ["a  b", "a b"],
        ["007", "7"],
        ["Inc.", "Inc"],
        ["S01", "S1"],
        ["a\u{200b}b", "ab"],
        ["a–b", "a-b"],
    ] {
        assert!(notes(ids, &["id"]).contains("in column `id`, ids that look alike"), "{ids:?}");
        assert_eq!(notes(ids, &["x"]), "");
    }
    assert!(notes(["a b", "a\u{a0}b"], &["id"]).contains("`a b` (line 2) and `a<no-break space>b` (line 3)"));
    for ids in [["v1.05", "v1.5"], ["S105", "S15"], ["S10", "S1"], ["1 12 a", "11 2 a"]] {
        assert_eq!(notes(ids, &["id"]), "", "{ids:?}");
    }
}
