use super::*;

/// A file of an untagged release, with a labelled `int` g, a `float` x and a `str4` s.
fn old_file(release: u8, is_big_endian: bool, observations: &[(i16, f32, &[u8])]) -> Vec<u8> {
    let ordered = |little: &[u8]| if is_big_endian { little.iter().rev().copied().collect() } else { little.to_vec() };
    let short = |number: i16| ordered(&number.to_le_bytes());
    let long = |number: i32| ordered(&number.to_le_bytes());
    let field = |text: &[u8], length: usize| [text, &vec![0; length - text.len()]].concat();
    let name = |text: &[u8]| field(text, if release < 110 { 9 } else { 33 });
    let label_length = if release < 108 { 32 } else { 81 };
    let (time_length, format_length, end_of_notes) = match release {
        ..=104 => (0, 7, 0),
        105..=109 => (18, 12, 3),
        110..=113 => (18, 12, 5),
        _ => (18, 49, 5),
    };
    let count = observations.len();
    let mut parts = vec![
        vec![release, if is_big_endian { 1 } else { 2 }, 1, 0],
        short(3),
        if release == 102 { short(count as i16) } else { long(count as i32) },
        field(b"\xff\x81", label_length + time_length),
        if release < 111 { vec![b'i', b'f', 127 + 4] } else { vec![252, 254, 4] },
        [name(b"g"), name(b"x"), name(b"s")].concat(),
        vec![99; 8 + 3 * format_length],
        [name(b"G"), name(b""), name(b"")].concat(),
        vec![0; 3 * label_length + end_of_notes],
    ];
    for (g, x, s) in observations {
        parts.extend([short(*g), ordered(&x.to_le_bytes()), field(s, 4)]);
    }
    if release < 108 {
        parts.extend([short(2), field(b"G", 10), short(1), short(2), field(b"low", 8), b"very top".to_vec()]);
    } else {
        parts.extend([long(37), name(b"G"), vec![0; 3]]);
        parts.extend([2, 13, 0, 4, 1, 2].map(long));
        parts.push(b"low\0very top\0".to_vec());
    }
    parts.concat()
}

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let start = bytes.windows(old.len()).position(|window| window == old).unwrap();
    [&bytes[..start], new, &bytes[start + old.len()..]].concat()
}

#[test]
fn every_release_is_read_in_both_byte_orders() {
    let observations = [(2, 0.5, &b"Caf\xe9"[..]), (1, 2f32.powi(127), b"a\0\xff"), (i16::MAX, f32::NAN, b"")];
    let expected = [["g", "x", "s"], ["very top", "0.5", "Café"], ["low", "", "a"], ["", "", ""]];
    for release in [102, 103, 104, 105, 108, 110, 111, 113, 114, 115] {
        for is_big_endian in [false, true] {
            let bytes = old_file(release, is_big_endian, &observations);
            assert_eq!(rows(&parse(&bytes).unwrap()), expected, "{release}");
            assert_eq!(rows(&parse([&bytes[..], &[0; 7]].concat()).unwrap()), expected, "{release}");
            refused(parse(&bytes[..bytes.len() - 5]), "cut short");
        }
    }
    let newest = parse(include_bytes!("../../../../tests/fixtures/data/sales-119.dta")).unwrap();
    assert_eq!(rows(&newest), rows(&parse(STATA[0]).unwrap()));
}

#[test]
fn extended_missing_values_came_with_release_113() {
    let observations = [(32740, 1.0, &b""[..]), (32742, 1.0, b"")];
    assert_eq!(parse(old_file(111, false, &observations)).unwrap().numbers("g").unwrap(), [32740.0, 32742.0]);
    refused(parse(old_file(113, false, &observations)).unwrap().numbers("g"), "observation 2, column `g`");
}

#[test]
fn stray_and_cut_characters_are_read_with_a_note() {
    for (stray, expected) in [(&b"Caf\xe9s"[..], "Cafés"), (b"\xc3\xa9ab\xc3", "éabÃ")] {
        let table = parse(replaced(STATA[1], "Café".as_bytes(), stray)).unwrap();
        assert_eq!(table.text("brand", 0).unwrap(), expected);
        noted(&table, "stray or cut characters");
    }
    let cyrillic = ReadOptions { encoding: Some("cp1251".to_string()), ..ReadOptions::default() };
    let table = cyrillic.parse(&replaced(STATA[1], b"Tea", b"\xd7\xe0\xe9"), "f").unwrap();
    assert_eq!(table.groups("brand").unwrap().labels, ["Café", "Чай"]);
}

#[test]
fn sections_are_found_by_their_order_or_by_the_map() {
    let expected = rows(&parse(STATA[1]).unwrap());
    let map = STATA[1].windows(5).position(|window| window == b"<map>").unwrap() + 5;
    let mut without_map = STATA[1].to_vec();
    without_map[map..map + 112].fill(0);
    assert_eq!(rows(&parse(without_map).unwrap()), expected);
    assert_eq!(rows(&parse(replaced(STATA[1], b"</formats>", b"\0\0\0\0\0\0\0\0\0\0")).unwrap()), expected);
}

#[test]
fn a_missing_code_matches_its_rounding_in_a_float() {
    let bytes = old_file(114, false, &[(1, -99.9, b""), (1, 999_999_999.0, b""), (1, -99.8, b"")]);
    let options = ReadOptions { missing: vec!["-99.9".into(), "999999999".into()], ..ReadOptions::default() };
    let table = options.parse(&bytes, "f").unwrap();
    refused(table.numbers("x"), "observation 1, column `x`: the value is missing; likewise in observation 2\n");

    // A double keeps the rounding of the float that it once was, and text keeps some digits of it.
    let table = options.parse(b"x\n-99.9000015258789\n1000000000\n-99.900002\n", "f").unwrap();
    assert_eq!(rows(&table)[1..], [[""], ["1000000000"], ["-99.900002"]]);
    noted(&table, "line 4: -99.900002 in column `x` is close to the missing value -99.9");
}

#[test]
fn a_footer_drops_only_summaries() {
    let footer = ReadOptions { footer: Some(1), ..ReadOptions::default() };
    let mut observations = [(1, 0.1, &b"a"[..]), (1, 0.3, b"b"), (1, 0.8, b"c"), (1, 0.4, b"mean")];
    refused(parse(old_file(114, false, &observations)), "observation 4: the row `mean` is a summary");
    assert_eq!(footer.parse(&old_file(114, false, &observations), "f").unwrap().rows(), 3);
    observations[3] = (1, 0.9, b"d");
    assert_eq!(footer.parse(&old_file(114, false, &observations), "f").unwrap().rows(), 4);
}
