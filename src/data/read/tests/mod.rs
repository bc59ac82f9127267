mod archives;
mod stata_files;
mod suspects;
mod workbooks;

use std::io::{Cursor, Read, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use proptest::prelude::*;

use super::options::{Decimal, Delimiter};
use super::*;
use crate::random::seeded_cases;

const WORKBOOK: &[u8] = include_bytes!("../../../../tests/fixtures/data/sales.xlsx");
const STATA: [&[u8]; 2] = [
    include_bytes!("../../../../tests/fixtures/data/sales-114.dta"),
    include_bytes!("../../../../tests/fixtures/data/sales-118.dta"),
];
const CLEAN: &str = "id,name,x,n\n007,Café,0.071,1200\n7,\"a, b\",-1234.5,3\n";

fn parse(text: impl AsRef<[u8]>) -> Result<Table> {
    ReadOptions::default().parse(text.as_ref(), "f")
}

fn rows(table: &Table) -> Vec<Vec<String>> {
    let header = table.names().map(String::from).collect();
    std::iter::once(header).chain((0..table.rows()).map(|row| table.row_text(row).collect())).collect()
}

#[track_caller]
fn refused<T: std::fmt::Debug>(result: Result<T>, expected: &str) {
    let error = result.unwrap_err();
    assert!(error.is_bad_input() && error.to_string().contains(expected), "{error}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, impl AsRef<[u8]>)]) -> Vec<u8> {
    let mut writer = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, contents) in members {
        writer.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        writer.write_all(contents.as_ref()).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

#[track_caller]
fn noted(table: &Table, expected: &str) {
    assert!(table.notes().iter().any(|note| note.contains(expected)), "{:?}", table.notes());
}

#[test]
fn a_file_as_people_save_it_reads_like_the_clean_one() {
    let expected = [["id", "name", "x", "n"], ["007", "Café", "0.071", "1200"], ["7", "a, b", "-1234.5", "3"]];
    let texts = [
        CLEAN.to_string(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n,,,,\n  \n"),
        CLEAN.replace('é', "e\u{301}"),
        format!("Sales, 2024\nSource: shop\n\n{CLEAN}"),
        format!("Ids,,Values,\n{CLEAN}"),
        format!("# made: today\n# {CLEAN}"),
        format!("```csv\n{CLEAN}```\n"),
        " id , name ,x,n\n007, Café, 7.1%, \"$1,200\"\n7, \"a, b\" ,\"−123,450 %\",$3".to_string(),
        "id;name;x;n\n007;Café;0,071;1.200\n7;a, b;-1.234,5;3\n".to_string(),
        "sep=;\nid;name;x;n\n007;Café;7,1e-2;1\u{a0}200\n7;a, b;-1 234,5;3\n".to_string(),
        "id\tname\tx\tn\n007\tCafé\t0.071\t1,200\n7\ta, b\t-1'234.5\t3\n".to_string(),
        ",id,name,x,n\n0,007,Café,0.071,1200\n1,7,\"a, b\",-1234.5,3\n".to_string(),
        "\"id\" \"name\" \"x\" \"n\"\n\"1\" 007 \"Café\" 0.071 1200\n\"2\" 7 \"a, b\" -1234.5 3\n".to_string(),
    ];
    let encoded = [
        format!("\u{feff}{CLEAN}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        CLEAN.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into_owned(),
        gzip(CLEAN.as_bytes()),
        [gzip(&CLEAN.as_bytes()[..20]), gzip(&CLEAN.as_bytes()[20..])].concat(),
    ];
    for bytes in texts.into_iter().map(String::into_bytes).chain(encoded) {
        let text = String::from_utf8_lossy(&bytes);
        assert_eq!(rows(&parse(&bytes).unwrap_or_else(|error| panic!("{text}\n{error}"))), expected, "{text}");
    }
}

#[test]
fn an_ambiguous_number_is_refused_until_the_mark_is_given() {
    for (text, point, comma) in [("a;b\n1;1.234\n", 1.234, 1234.0), ("a,b\n1,\"1,234\"\n", 1234.0, 1.234)] {
        refused(parse(text).unwrap().numbers("b"), &format!("could be {point} or {comma}"));
        for (decimal, expected) in [(Decimal::Point, point), (Decimal::Comma, comma)] {
            let options = ReadOptions { decimal: Some(decimal), ..ReadOptions::default() };
            assert_eq!(options.parse(text.as_bytes(), "f").unwrap().numbers("b").unwrap(), [expected]);
        }
    }
    assert_eq!(parse("a,b\n1,1.234\n").unwrap().numbers("b").unwrap(), [1.234]);
    refused(parse("a;b;c\n0.5;0,5;1.234\n").unwrap().numbers("c"), "could be");
    refused(parse("a,b\n\"0,5\",1.234\n").unwrap().numbers("b"), "could be");
}

#[test]
fn a_doubtful_cell_is_reported_by_line_and_column() {
    for (cell, cause) in [
        ("NA", "the value is missing"),
        (".", "the value is missing"),
        ("", "the value is missing"),
        ("#DIV/0!", "`#DIV/0!` is not a number"),
        ("(0.5)", "`(0.5)` is not a number"),
        ("12,34", "`12,34` is not a number"),
        ("5%", "`5%` and `0.5` above it are not in the same unit"),
    ] {
        let table = parse(format!("a;b\n\"two\nlines\";0.5\n\nx;{cell}\n")).unwrap();
        refused(table.numbers("b"), &format!("f, line 5, column `b`: {cause}"));
    }
    refused(
        parse("a,b\nNA,1\nx,2\n,3\n").unwrap().groups("a"),
        "line 2, column `a`: the value is missing; likewise in line 4",
    );
}

#[test]
fn a_broken_layout_is_refused() {
    for (text, expected) in [
        (&b"a,b\n1,2\n3\n"[..], "line 3: the row has 1 values, but the header has 2"),
        (b"a,b\n1,0,5\n2,0,25\n", "line 2: the row has 3 values"),
        (b"a,b,c\n1,2,3\n1,234,5,\n", "line 3: the row has 4 values"),
        (b"a,b\n1,\"x\n2,y\n", "line 2: a quote is never closed"),
        (b"a,b\n1,\"x\n2,\"y\"\n", "line 2: a quoted value goes on"),
        (b"1,2\n3,4\n", "line 1: the first row holds numbers"),
        (b"a,a\n1,2\n", "two columns are named `a`"),
        (b"a,b\n", "no rows of data"),
        (b"a,b;c\n1,5;2\n", "commas or by semicolons"),
        (b"a,b\nx,1\ny,2\nTotal,3\n", "line 4: the row `Total` is a total"),
        (b"a,b\nCaf\xc3\xa9,1\nCaf\xe9,2\n", "line 3: the text is not UTF-8"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected Excel"),
        (&gzip(CLEAN.as_bytes())[..30], "cut short"),
    ] {
        refused(parse(text), expected);
    }
}

#[test]
fn r_row_names_of_any_kind_are_read() {
    for (text, first_name) in [
        ("\"y\" \"x\"\n\"a\" 1.5 1\n\"b, c\" 2 3\n", "a"),
        ("\"y\" \"x\"\n\"9\" 1.5 1\n\"2\" 2 3\n", "9"),
        ("\"y\" \"x\"\n\"12\\\" pizza\" 1.5 1\n\"b\" 2 3\n", "12\" pizza"),
        ("\"y\",\"x\"\n\"1.1\",1.5,1\n\"1\",2,3\n", "1.1"),
        ("\"y\";\"x\"\n\"a\";1,5;1\n\"b\";2;3\n", "a"),
        ("y\tx\nMazda RX4\t1.5\t1\nValiant\t2\t3\n", "Mazda RX4"),
        ("y,x\na,1.5,1\nb,2,3\n", "a"),
    ] {
        let table = parse(text).unwrap_or_else(|error| panic!("{text}\n{error}"));
        assert_eq!(rows(&table)[..2], [["row_names", "y", "x"], [first_name, "1.5", "1"]], "{text}");
        noted(&table, "one name short");
    }
    assert_eq!(parse("\"y\"\n\"a\" 1.5\n\"b\" 2\n").unwrap().numbers("y").unwrap(), [1.5, 2.0]);
    assert_eq!(parse("\"y\" \"x\"\n\"a\" NA NA\n\"b\" 2 3\n").unwrap().rows(), 2);
    // A comma inside a number, or a name left out, makes a row longer too.
    for text in
        ["id,x\na,0,5\nb,1,25\n", "id,x\na,1,234.5\nb,2,000.5\n", "y x\n1.5 1 7\n2.5 3 8\n", "y x\na 1 7\na 3 8\n"]
    {
        refused(parse(text), "the row has 3 values");
    }
}

#[test]
fn other_formats_are_named() {
    for (bytes, name, expected) in [
        (&b"[{\"y\": 1}]"[..], "f", "a JSON file"),
        (b"\xef\xbb\xbf {\n \"y\": [NaN]}", "f", "a JSON file"),
        (b"[[1, 2],\n[3, 4]]", "f", "a JSON file"),
        (b"MATLAB 7.3 MAT-file\0", "f", "a MATLAB file"),
        (b"\0\0\0\0\x06\0\0\0", "old.MAT", "a MATLAB file"),
        (b"HEADER RECORD*******LIBRARY HEADER", "f", "a SAS file"),
        (&gzip(b"RDX2\nX\n\0"), "f", "an R data file"),
        (b"\xfd7zXZ\0", "f.rda", "an R data file"),
        (b"\x93NUMPY\x01\0", "f", "a NumPy file"),
        (&zip(&[("y.npy", "\0"), ("x.npy", "\0")]), "f", "a NumPy file"),
        (b"\x80\x05\x95", "f", "a Python pickle"),
        (&zip(&[("mimetype", ""), ("content.xml", "")]), "f", "an OpenDocument file"),
        (&zip(&[("a.sav", "$FL2")]), "f", "an SPSS file"),
    ] {
        let error = ReadOptions::default().parse(bytes, name).unwrap_err();
        assert!(error.to_string().contains(expected) && error.hint_text().unwrap().contains("save a copy"), "{error}");
    }
    assert_eq!(ReadOptions::default().parse(b"[kg],{m}\n1,2\n", "f.mat").unwrap().numbers("[kg]").unwrap(), [1.0]);
}

#[test]
fn no_hint_offers_to_drop_what_is_data() {
    let blocks = parse("market,x\nA,1\n,2\n,4\nB,8\n,5\n").unwrap().groups("market").unwrap_err().to_string();
    assert!(blocks.contains("must stand in each") && !blocks.contains("drop_missing"), "{blocks}");
    refused(parse("a,x\n1,1\n2,\n3,7\n4,2\n").unwrap().numbers("x"), "loses 1 of the 4 rows");
    let remark = parse("a,x\n1,1\n2,0.5*\n").unwrap().numbers("x").unwrap_err().to_string();
    assert!(remark.contains("plain number") && !remark.contains("--missing"), "{remark}");
}

#[test]
fn options_settle_the_layout() {
    let options = ReadOptions {
        encoding: Some("cp1251".to_string()),
        delimiter: Some(Delimiter::Semicolon),
        header: Some(2),
        footer: Some(1),
        missing: vec!["-99".to_string()],
        text: vec!["land".to_string()],
        ..ReadOptions::default()
    };
    let table = options.parse(b"\"Report;x\nland;b,c\nNA;-99,0\n\xdf;2\nSource: shop\n", "f").unwrap();
    assert_eq!(rows(&table), [["land", "b,c"], ["NA", ""], ["Я", "2"]]);
    assert_eq!(table.notes(), ["f: dropped 1 of the rows as a footer, from line 5"]);
}

#[test]
fn ids_never_merge() {
    let table = parse("a,b,c,d\n007,12345678901234567,2020.1,01\n7,12345678901234568,2020.10,12\n").unwrap();
    assert_eq!(table.groups("a").unwrap().labels, ["007", "7"]);
    assert_eq!(table.groups("b").unwrap().count(), 2);
    refused(table.numbers("a"), "different codes, but the same number");
    refused(table.groups("c"), "`2020.1` and `2020.10` could be one id or two");
    assert_eq!(table.numbers("d").unwrap(), [1.0, 12.0]);
    assert_eq!(rows(&parse_as_text(b"a,b\n0.10,NA\n", "f").unwrap())[1], ["0.10", "NA"]);
}

#[test]
fn a_name_is_respelt_only_where_no_column_has_it() {
    let mut table = parse("Market IDs,X,x,Z1,ZIP,z2,W1,A b,A.B\n1,1,1,1,1,1,1,1,1\n").unwrap();
    table.respell(&["market_ids", "x", "z*", "w*", "a_b"]);
    assert_eq!(rows(&table)[0], ["market_ids", "X", "x", "Z1", "ZIP", "z2", "w1", "A b", "A.B"]);
}

#[test]
fn workbooks_and_stata_files_keep_their_values() {
    let workbook = parse(WORKBOOK).unwrap();
    assert_eq!(workbook.text("day", 0).unwrap(), "2024-01-31");
    refused(workbook.numbers("price"), "f, sheet `Sales`, row 5, column `price`: the value is missing");
    let two_tables = include_bytes!("../../../../tests/fixtures/data/two-tables.xlsx");
    refused(parse(two_tables), "several sheets hold data: Old, New");
    let chosen = ReadOptions { sheet: Some("new".to_string()), ..ReadOptions::default() };
    assert_eq!(chosen.parse(two_tables, "f").unwrap().numbers("units").unwrap(), [-3.0]);
    let [old, new] = STATA.map(|bytes| parse(bytes).unwrap());
    assert_eq!(old.numbers("brand").unwrap(), [1.0, 0.0, 1.0]);
    assert_eq!(old.numbers("weight").unwrap()[2], f64::from(0.1_f32));
    refused(new.numbers("price"), "f, observation 2, column `price`");
    for table in [workbook, old, new, parse(gzip(STATA[1])).unwrap()] {
        let expected = [["007", "Café", "1.234", "1200"], ["7", "Tea", "", "0"], ["007", "Café", "0.1", "-3"]];
        assert_eq!(rows(&table)[1..].iter().map(|row| &row[..4]).collect::<Vec<_>>(), expected);
    }
}

#[test]
fn input_past_a_limit_is_refused() {
    refused(parse("a,".repeat(limits::COLUMNS + 1)), "line 1: the columns pass the limit of 2000");
    let large = gzip(&vec![b'1'; 2 << 20]);
    refused(bytes::decompressed(&large, 1 << 20), "larger than the limit of 1 MiB");
    // A small last member hides the size from the trailer.
    refused(bytes::decompressed(&[large, gzip(b"1")].concat(), 1 << 20), "larger than the limit of 1 MiB");
    refused(Archive::open(WORKBOOK, 100).unwrap().unpack("xl/workbook.xml"), "larger than the limit");
    let mut endless = STATA[0].to_vec();
    endless[6..10].fill(0x7f);
    refused(parse(endless), "the limit of 20000000 rows");
    let sparse = tempfile::NamedTempFile::new().unwrap();
    sparse.as_file().set_len(limits::DATA_BYTES + 1).unwrap();
    refused(Table::read(sparse.path()), "larger than the limit of 4096 MiB");
}

/// Any table that is read must be whole.
fn exercise(result: Result<Table>) {
    match result {
        Err(error) => assert!(error.is_bad_input()),
        Ok(table) => {
            assert!(rows(&table).len() > 1);
            for name in table.names() {
                assert!(table.numbers(name).map_or(true, |values| values.len() == table.rows()));
                assert!(table.groups(name).map_or(true, |groups| groups.codes.len() == table.rows()));
            }
        }
    }
}

fn damage(bytes: &mut Vec<u8>, changes: &[(usize, u8)], cut: usize) {
    let length = bytes.len();
    changes.iter().for_each(|&(position, byte)| bytes[position % length] = byte);
    bytes.truncate(cut);
}

// These go round the guard against panics, so that one would show.
proptest! {
    #![proptest_config(seeded_cases(1000))]

    #[test]
    fn no_text_makes_the_reader_panic(text in "([ab01,;|\t\"\n\r .é%$−e-]|# |sep=|```|NA|Total|true|,000){0,40}") {
        exercise(ReadOptions::default().parse_any(text.as_bytes(), "f", false));
    }

    #[test]
    fn no_bytes_make_the_reader_panic(start in 0..6usize, bytes: Vec<u8>) {
        let starts: [&[u8]; 6] = [b"", b"a,b\n", b"\xff\xfe", b"\x1f\x8b\x08", b"PK\x03\x04", b"\x72\x02\x01"];
        exercise(ReadOptions::default().parse_any(&[starts[start], &bytes].concat(), "f", false));
    }

    #[test]
    fn no_damage_makes_the_stata_reader_panic(file in 0..2usize, changes: [(usize, u8); 2], cut in 0..30_000usize) {
        let mut bytes = STATA[file].to_vec();
        damage(&mut bytes, &changes, cut);
        exercise(stata::read(&bytes, "f", &ReadOptions::default()));
    }

    #[test]
    fn no_damage_makes_the_workbook_reader_panic(position: usize, byte in 32..127u8, cut in 0..30_000usize) {
        // The sheet is damaged inside a sound archive, or its checksum would stop every case.
        let mut archive = zip::ZipArchive::new(Cursor::new(WORKBOOK)).unwrap();
        let mut copy = zip::ZipWriter::new(Cursor::new(Vec::new()));
        let name = "xl/worksheets/sheet1.xml";
        let mut sheet = Vec::new();
        archive.by_name(name).unwrap().read_to_end(&mut sheet).unwrap();
        damage(&mut sheet, &[(position, byte)], cut);
        for i in (0..archive.len()).filter(|&i| Some(i) != archive.index_for_name(name)).collect::<Vec<_>>() {
            copy.raw_copy_file(archive.by_index_raw(i).unwrap()).unwrap();
        }
        let stored = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        copy.start_file(name, stored).unwrap();
        copy.write_all(&sheet).unwrap();
        exercise(ReadOptions::default().parse_any(&copy.finish().unwrap().into_inner(), "f", false));
    }

    #[test]
    fn no_damage_makes_the_archive_reader_panic(changes: [(usize, u8); 4], cut in 0..30_000usize) {
        let mut bytes = zip(&[("a.csv", CLEAN), ("README", "")]);
        damage(&mut bytes, &changes, cut);
        exercise(ReadOptions::default().parse_any(&bytes, "f", false));
    }

    #[test]
    fn every_double_survives_either_decimal_mark(values: [f64; 3]) {
        let lines: String = values.iter().map(|value| format!("0.5;{value:?}\n")).collect();
        for text in [lines.clone(), lines.replace('.', ",")] {
            let table = parse(format!("a;b\n{text}")).unwrap();
            prop_assert_eq!(table.numbers("b").unwrap(), values);
        }
    }
}
