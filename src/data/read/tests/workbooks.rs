use super::*;

const HEADER: &str = r#"<row><c t="s"><v>0</v></c><c t="inlineStr"><is><t>x</t></is></c></row>"#;

/// A workbook whose parts have unusual names and prefixes. `in_book` and `in_sheet` are further XML.
fn workbook(data: &str, in_book: &str, in_sheet: &str) -> Vec<u8> {
    let link = |kind: &str, target: &str| format!(r#"<Relationship Id="{kind}" Type="a/{kind}" Target="{target}"/>"#);
    let links = [link("worksheet", "../a&amp;b.xml"), link("sharedStrings", "./S.xml"), link("styles", "/y.xml")];
    let sheets = r#"<x:sheet name="One" r:id="worksheet"/><x:sheet name="Macro" r:id=""/>"#;
    let formats =
        r#"<numFmt numFmtId="164" formatCode="yyyy\-mm"/><numFmt numFmtId="165" formatCode="0 &quot;days&quot;"/>"#;
    let styles = r#"<xf/><xf numFmtId="164"/><xf numFmtId="165"/><xf numFmtId="22"/>"#;
    zip(&[
        ("_rels/.rels", format!("<R>{}</R>", link("officeDocument", "book/main.xml"))),
        ("book/_rels/main.xml.rels", format!("<R>{}</R>", links.concat())),
        ("book\\main.xml", format!("<x:workbook><x:sheets>{sheets}</x:sheets>{in_book}</x:workbook>")),
        ("book/s.xml", "<sst><si><r><t>i</t></r><r><rPr/><t>d</t></r><rPh><t>z</t></rPh></si></sst>".to_string()),
        ("y.xml", format!("<s><numFmts>{formats}</numFmts><cellXfs>{styles}</cellXfs></s>")),
        ("a&b.xml", format!(r#"<w><dimension ref=""/><sheetData>{data}</sheetData>{in_sheet}</w>"#)),
    ])
}

/// The table of ids from 1 and of these cells in the column x.
fn with_cells(cells: &[&str], in_book: &str) -> Table {
    let data: String = (1..).zip(cells).map(|(id, cell)| format!("<row><c><v>{id}</v></c>{cell}</row>")).collect();
    parse(workbook(&format!("{HEADER}{data}"), in_book, "")).unwrap()
}

#[test]
fn cells_are_read_however_they_are_written() {
    for (cell, expected) in [
        (r#"<c t=""><v> 2&#46;5 </v><extLst><a/></extLst></c>"#, "2.5"),
        ("<c><v><![CDATA[2.5]]></v><f>5/2</f></c>", "2.5"),
        (r#"<c t="b"><v>1</v></c>"#, "TRUE"),
        (r#"<c t="e"><v>#N/A</v></c>"#, ""),
        (r#"<c t="str"><f>A1</f><v>a_x0009_&amp;_x00b</v></c>"#, "a\t&_x00b"),
        (r#"<c s="1"><v>45351</v></c>"#, "2024-02-29"),
        (r#"<c s="1"><v>1</v></c>"#, "1900-01-01"),
        (r#"<c s="1"><v>73110</v></c>"#, "2100-03-01"),
        (r#"<c s="2"><v>45351</v></c>"#, "45351"),
        (r#"<c s="3"><v>36525.75</v></c>"#, "1999-12-31 18:00:00"),
        (r#"<c r="XFD2"><v>9</v></c><c r="b2"><v>1</v></c><c r="B2"><v>2</v></c>"#, "2"),
    ] {
        assert_eq!(rows(&with_cells(&[cell], "")), [["id", "x"], ["1", expected]], "{cell}");
    }
    let from_1904 = with_cells(&[r#"<c s="1"><v>1</v></c>"#], r#"<workbookPr date1904="true"/>"#);
    assert_eq!(from_1904.text("x", 0).unwrap(), "1904-01-02");
}

#[test]
fn merged_cells_fill_their_rows() {
    let table = parse(include_bytes!("../../../../tests/fixtures/data/merged.xlsx")).unwrap();
    let expected = [
        ["city", "good", "price", "units"],
        ["Boston", "tea", "1.5", "10"],
        ["Boston", "milk", "2.5", "20"],
        ["Austin", "tea", "3.5", "40"],
    ];
    assert_eq!(rows(&table), expected);
    noted(&table, "fills 1 of the cells");

    let named_levels =
        parse(",group,sales,\n,measure,price,units\ncity,good,,\nAyr,tea,1.5,10\nAyr,milk,2,3\n").unwrap();
    assert_eq!(rows(&named_levels)[..2], [expected[0], ["Ayr", "tea", "1.5", "10"]]);

    // A gap below the merged cell stays a gap.
    let data =
        r#"<row><c><v>7</v></c><c><v>1</v></c></row><row><c/><c><v>2</v></c></row><row><c/><c><v>5</v></c></row>"#;
    let merged = r#"<mergeCells><mergeCell ref="A2:A3"/></mergeCells>"#;
    let table = parse(workbook(&format!("{HEADER}{data}"), "", merged)).unwrap();
    assert_eq!(rows(&table)[1..], [["7", "1"], ["7", "2"], ["", "5"]]);
}

#[test]
fn a_column_with_an_uncalculated_formula_is_refused_if_it_is_used() {
    let empty = &include_bytes!("../../../../tests/fixtures/data/formulas-empty.xlsx")[..];
    let zero = include_bytes!("../../../../tests/fixtures/data/formulas-zero.xlsx");
    for table in [empty, zero].map(|bytes| parse(bytes).unwrap()) {
        refused(table.numbers_or_nan("twice"), "row 2, column `twice`: the formula has no calculated value");
        refused(table.groups("twice"), "recalculate");
        assert!(!table.column("twice").unwrap().is_missing(0));
        assert_eq!(table.numbers("raw").unwrap(), [1.0, 2.0]);
    }
    refused(with_cells(&[r#"<c t="str"><f>A2</f></c>"#], "").groups("x"), "no calculated value");
    let only_formula = format!("{HEADER}<row><c><v>1</v></c><c><v>1</v></c></row><row><c/><c><f>B2</f></c></row>");
    refused(parse(workbook(&only_formula, "", "")).unwrap().numbers("x"), "row 3, column `x`: the formula");
    let array = format!(r#"{HEADER}<row><c><f t="array" ref="A2:B2">C1:D1</f></c><c><v>0</v></c></row>"#);
    refused(parse(workbook(&array, "", "")), "no calculated value");
}

#[test]
fn calculated_formulas_may_give_zero_or_nothing() {
    let zero = "<c><f>A2-A2</f><v>0</v></c>";
    let five = "<c><f>5</f><v>5</v></c>";
    let table = with_cells(&[zero, five, r#"<c t="str"><f>""</f><v></v></c>"#], "");
    assert_eq!(rows(&table)[1..], [["1", "0"], ["2", "5"], ["3", ""]]);
    assert!(table.notes().is_empty());
    for table in [with_cells(&[zero, zero], ""), with_cells(&[zero, five], r#"<calcPr fullCalcOnLoad="1"/>"#)] {
        assert_eq!(table.numbers("x").unwrap()[0], 0.0);
        noted(&table, "may never have been calculated");
    }
}

#[test]
fn a_repeated_name_matters_only_if_it_is_used() {
    let header = HEADER.replace("</row>", r#"<c t="s"><v>0</v></c></row>"#);
    let table = parse(workbook(&format!("{header}<row>{}</row>", "<c><v>4</v></c>".repeat(3)), "", "")).unwrap();
    assert_eq!(table.numbers("x").unwrap(), [4.0]);
    refused(table.numbers("id"), "two columns are named `id`");
}
