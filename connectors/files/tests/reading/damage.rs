//! Damage costs only the record that it hits, and is always reported.

use bdrflow_files::Place;

use crate::{COMPRESSIONS, gzip, read, read_strictly, sample, sample_text};

/// Where each record of a binary file starts.
fn starts(bytes: &[u8], header: usize) -> Vec<usize> {
    let length = |at: usize| u32::from_be_bytes(bytes[at + header - 4..at + header].try_into().unwrap()) as usize;
    std::iter::successors(Some(0), |&at| Some(at + header + length(at)).filter(|&next| next < bytes.len())).collect()
}

#[test]
fn a_bad_line_is_skipped_counted_and_located() {
    let text = "# table\n192.0.2.0/24 64500\n192.0.2.0/99 64501\n\n198.51.100.0/24 x\n203.0.113.0/24 64502\n";
    let reading = read(text).unwrap();
    assert_eq!((reading.records.len(), reading.report.damaged), (2, 2));
    let places: Vec<_> = reading.report.first_damage.iter().map(|problem| problem.place).collect();
    assert_eq!(places, [Some(Place::Line(3)), Some(Place::Line(5))]);
    let error = read_strictly(text.replace('\n', "\r\n")).unwrap_err().to_string();
    assert!(error.starts_with("sample: line 3: \"99\" is not a prefix length"), "{error}");
}

#[test]
fn a_json_line_cut_anywhere_spares_the_next() {
    let text = sample_text("atlas.jsonl");
    let (first, rest) = text.split_once('\n').unwrap();
    let expected = read(rest).unwrap().records;
    for length in 1..first.len() {
        let reading = read(format!("{}\n{rest}", &first[..length])).unwrap();
        assert_eq!((&reading.records, reading.report.damaged), (&expected, 1), "cut at {length}");
    }
    for length in 1..50 {
        assert_eq!(read(&text[length..]).unwrap().records, expected, "starting at {length}");
    }
}

#[test]
fn a_bad_element_of_an_array_is_located_by_column() {
    let line = sample_text("atlas.jsonl").lines().next().unwrap().to_owned();
    let reading = read(format!("[{line},{},{line}]", line.replace("203.0.113.9", "nowhere"))).unwrap();
    assert_eq!(reading.records.len(), 2);
    assert_eq!(reading.report.first_damage[0].place, Some(Place::Column(1, line.len() as u64 + 3)));
}

#[test]
fn binary_files_are_picked_up_again_after_a_broken_header() {
    // Each victim is a record that yields exactly the one at `lost`.
    for (name, header, victim, lost) in [("tracelb-and-aliases.warts", 8, 3, 2), ("updates.mrt", 12, 1, 2)] {
        let clean = sample(name);
        let start = starts(&clean, header)[victim];
        let mut expected = read(&clean).unwrap().records;
        expected.remove(lost);
        // The type, a length that is too short, and one that runs past the end of the file.
        for (offset, value) in [(header - 7, 0xee), (header - 1, 9), (header - 2, 0x7f)] {
            let mut damaged = clean.clone();
            damaged[start + offset] = value;
            let reading = read(&damaged).unwrap();
            assert_eq!((&reading.records, reading.report.damaged), (&expected, 1), "{name}, byte {offset}");
            assert_eq!(reading.report.first_damage[0].place, Some(Place::Byte(start as u64)));
            assert!(read_strictly(&damaged).is_err());
        }
    }
}

#[test]
fn a_binary_file_cut_anywhere_yields_its_whole_records() {
    for (name, header) in [("tracelb-and-aliases.warts", 8), ("updates.mrt", 12), ("rib.mrt", 12)] {
        let bytes = sample(name);
        let starts = starts(&bytes, header);
        for length in (starts[1]..bytes.len()).filter(|length| !starts.contains(length)) {
            let whole = *starts.iter().rfind(|&&start| start < length).unwrap();
            let reading = read(&bytes[..length]).unwrap();
            assert_eq!(reading.records, read_strictly(&bytes[..whole]).unwrap().records, "{name} cut at {length}");
            assert_eq!(reading.report.truncated.unwrap().place, Some(Place::Byte(whole as u64)));
            assert!(read_strictly(&bytes[..length]).is_err());
        }
    }
}

#[test]
fn a_cut_json_document_yields_its_whole_rows() {
    let dump = sample_text("peeringdb.json");
    let array = format!("[{}]", sample_text("atlas.jsonl").trim().replace('\n', ","));
    for (text, end, whole) in [(&dump, "\"ixlan\":", 2), (&array, "{\"fw\":1,", 2), (&array, "NEWLINE", 2)] {
        let reading = read(&text[..text.find(end).unwrap()]).unwrap();
        assert_eq!((reading.records.len(), reading.report.truncated.is_some()), (whole, true), "before {end}");
    }
}

#[test]
fn a_cut_compressed_table_never_yields_half_a_number() {
    let table: String = (0..40_000).map(|n| format!("10.{}.{}.0/24 {}\n", n / 256, n % 256, 100_000 + n * 7)).collect();
    let all = read(&table).unwrap().records;
    for compress in COMPRESSIONS {
        let packed = compress(table.as_bytes());
        let reading = read(&packed[..packed.len() * 2 / 3]).unwrap();
        assert!(reading.records.len() > 1000 && all.starts_with(&reading.records));
        assert!(reading.report.truncated.is_some() && reading.report.damaged == 0, "{:?}", reading.report);
    }
}

#[test]
fn a_wrong_checksum_is_reported() {
    let mut packed = gzip(&sample("pfx2as.txt"));
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    assert!(read(&packed).unwrap().report.truncated.unwrap().cause.contains("compressed stream is damaged"));
    assert!(read_strictly(&packed).is_err());
}

#[test]
fn a_rib_record_with_fewer_routes_than_it_claims_is_damage() {
    let mut bytes = sample("rib.mrt");
    let count = starts(&bytes, 12)[1] + 12 + 9;
    bytes[count] = 2;
    let reading = read(&bytes).unwrap();
    assert_eq!((reading.records.len(), reading.report.damaged), (2, 1));
}

#[test]
fn hops_out_of_order_in_atlas_text_are_damage() {
    let reading = read(sample_text("atlas.jsonl").replace("NEWLINE  1 ", "NEWLINE  7 ")).unwrap();
    assert_eq!((reading.records.len(), reading.report.damaged), (2, 1));
}
