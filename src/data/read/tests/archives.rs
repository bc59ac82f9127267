use super::*;

/// Overwrites the bytes at `offset` in each record that opens with `mark`.
fn patched(archive: &[u8], mark: &[u8], offset: usize, patch: &[u8]) -> Vec<u8> {
    let mut bytes = archive.to_vec();
    for start in (0..archive.len()).filter(|&start| archive[start..].starts_with(mark)) {
        bytes[start + offset..][..patch.len()].copy_from_slice(patch);
    }
    assert_ne!(bytes, archive);
    bytes
}

#[test]
fn a_zip_of_one_table_reads_like_the_table() {
    for table in [CLEAN.as_bytes(), WORKBOOK, STATA[1], &gzip(CLEAN.as_bytes())] {
        let packed =
            zip(&[("data/", &b""[..]), ("data/w", table), ("__MACOSX/data/._w", b"\0"), ("ReadMe.txt", b"a,b")]);
        let read = parse(packed).unwrap();
        assert_eq!(rows(&read), rows(&parse(table).unwrap()));
        noted(&read, "other files are left out: ReadMe.txt");
    }
    refused(parse(zip(&[("w.csv", "a,b\n1,2\n3\n")])), "f/w.csv, line 3");
    refused(parse(zip(&[("a.csv", CLEAN), ("b.txt", CLEAN)])), "several files: a.csv, b.txt");
    refused(parse(zip(&[("notes.pdf", "")])), "holds no table");
    refused(parse(zip(&[("a.zip", zip(&[("a.csv", CLEAN)]))])), "an archive inside an archive");
}

#[test]
fn headers_may_disagree_if_the_contents_are_whole() {
    let expected = rows(&parse(WORKBOOK).unwrap());
    let mut long_form = zip::ZipWriter::new(Cursor::new(Vec::new()));
    long_form.start_file("a.csv", zip::write::SimpleFileOptions::default().large_file(true)).unwrap();
    long_form.write_all(CLEAN.as_bytes()).unwrap();
    assert_eq!(parse(long_form.finish().unwrap().into_inner()).unwrap().rows(), 2);
    for bytes in [
        // A member's own flags, method, time, checksum and sizes.
        patched(WORKBOOK, b"PK\x03\x04", 6, &[9; 20]),
        // The directory's time, and its count of members.
        patched(WORKBOOK, b"PK\x01\x02", 12, &[0; 4]),
        patched(WORKBOOK, b"PK\x05\x06", 8, &[1, 0, 1, 0]),
        [WORKBOOK, b"\r\n<html>"].concat(),
    ] {
        assert_eq!(rows(&parse(bytes).unwrap()), expected);
    }
    refused(parse(patched(WORKBOOK, b"PK\x01\x02", 16, &[0; 4])), "fails its checksum");
    refused(parse(patched(WORKBOOK, b"PK\x01\x02", 24, &[9, 0, 0, 0])), "fails its checksum");
    refused(parse(patched(WORKBOOK, b"PK\x01\x02", 8, &[1])), "with a password");
    refused(parse(&WORKBOOK[..WORKBOOK.len() - 30]), "cut short");
}
