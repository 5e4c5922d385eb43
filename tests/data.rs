//! CSV files, as `Table` and `Schedule` read them.

use crate::rig::{Rig, close};
use crate::support::seeded;
use proptest::prelude::*;

/// Builds a model in a folder of its own, with an actor `a` that reads `bytes`.
fn read(kind: &str, arguments: &str, bytes: impl AsRef<[u8]>) -> Result<Rig, String> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data.csv"), bytes).unwrap();
    let ports = if kind == "Schedule" { "outputs = ['y: event any']\nconnect = ['a.y -> y']" } else { "" };
    let model = format!("actors.a = {{ file = 'data.csv', type = '{kind}', {arguments} }}\n{ports}");
    std::fs::write(folder.path().join("model.toml"), model).unwrap();
    Rig::try_of(epicycle::load(folder.path().join("model.toml")).unwrap())
}

fn points(arguments: &str, bytes: impl AsRef<[u8]>) -> Vec<(f64, String)> {
    let shown = String::from_utf8_lossy(bytes.as_ref()).into_owned();
    let rig = read("Schedule", arguments, bytes).unwrap_or_else(|error| panic!("{shown}\n{error}"));
    rig.events("y", 1e9).into_iter().map(|(t, value)| (t, value.to_string())).collect()
}

fn expected(rows: &[(f64, &str)]) -> Vec<(f64, String)> {
    rows.iter().map(|(t, value)| (*t, (*value).to_owned())).collect()
}

#[test]
fn every_way_of_saving_a_table_reads_the_same() {
    let clean = "time,Größe\n0,1.5\n0.5,-1234.25\n2,3\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    let mut files = vec![
        utf16(&format!("\u{feff}{clean}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{clean}"), u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(clean).0.into_owned(),
        encoding_rs::MACINTOSH.encode(clean).0.into_owned(),
    ];
    let texts = [
        clean,
        &format!("\u{feff}{clean}"),
        &clean.replace('\n', "\r\n"),
        &clean.replace('\n', "\r"),
        &clean.replace('\n', "\n\n,\n"),
        &clean.replace('\n', ",,\n"),
        &clean.replace(',', "\t"),
        &clean.replace(',', " ,\t"),
        &clean.replace(',', "   "),
        &clean.replace(',', "|"),
        &clean.replace("Größe", " GRO\u{308}ßE "),
        &format!("Größe,\n\nRun 7; by A, B and C\nGröße,by radar\n{clean}"),
        &format!("# made by a logger\n# {clean}# the end\n\u{1a}"),
        &clean.replace("ße\n", "ße\ns,m/s\n"),
        "time;Größe\n0;1,5\n0,5;-1.234,25\n2;3",
        "sep=;\nRun 7\ntime;Größe\n0;1.5\n0.5;−1 234.25\n2;3e0",
        "time\tGröße\n0\t1,5\n0,5\t-1234,25\n2\t3",
        "\"time\",\"Größe\"\n\"0\",\"$1.50\"\n\"0.5\", \"-1234.25\"\n2,+3",
        "time,note,Größe\n0,\"two\nlines\",1.5\n0.5,,\"-1,234.25\"\n2,a;b,3",
        "time,Größe\n2,3\n0.5,-1234.25\n0,1.5",
    ];
    files.extend(texts.map(|text| text.as_bytes().to_vec()));
    for file in files {
        assert_eq!(points("column = 'Größe'", file), expected(&[(0.0, "1.5"), (0.5, "-1234.25"), (2.0, "3.0")]));
    }
}

#[test]
fn columns_are_found_by_name_by_number_or_by_default() {
    let rows = expected(&[(1.0, "5.0"), (2.0, "6.0")]);
    assert_eq!(points("", "1,5\n2,6"), rows);
    assert_eq!(points("", "A title\nt,v\n1,5\n2,6"), rows);
    assert_eq!(points("time_column = 'T'", "v,t\n5,1\n6,2"), rows);
    assert_eq!(points("column = 1, time_column = 3", "5,0,1\n6,0,2"), rows);
    assert_eq!(points("column = 'V'", "t,v,V\n1,0,5\n2,0,6"), rows);
    assert_eq!(points("column = 'v'", ",v\n1,5\n2,6"), rows);
    assert_eq!(points("column = 'скорость'", encoding_rs::WINDOWS_1251.encode("t;Скорость\n1;5\n2;6").0), rows);
    assert_eq!(points("", "time\n1\n2"), expected(&[(1.0, ""), (2.0, "")]));
    assert_eq!(points("", b"t,say\n1,caf\xe9\n2,stop"), expected(&[(1.0, "café"), (2.0, "stop")]));
}

#[test]
fn dates_count_from_the_earliest() {
    for (arguments, first, second, gap) in [
        ("time_unit = 'd'", "2024-02-28", "2024-03-01", 2.0),
        ("time_unit = 'd'", "28.02.2023", "01.03.2023", 1.0),
        ("time_unit = 'd'", "2/28/2024", "3/1/2024", 2.0),
        ("time_unit = 'd', date_order = 'dmy'", "1/2/2024", "1/3/2024", 29.0),
        ("time_unit = 'h'", "28 Feb 2024 11:00 PM", "\"March 1, 2024 00:30\"", 25.5),
        ("", "2024-03-31T01:59:59.5+01:00", "2024-03-31T03:00:00+02:00", 0.5),
        ("time_unit = 'min'", "00:00:00", "01:30:30", 90.5),
    ] {
        assert_eq!(points(arguments, format!("t,v\n{first},5\n{second},6")), expected(&[(0.0, "5.0"), (gap, "6.0")]));
    }
}

#[test]
fn what_is_missing_or_ambiguous_is_refused_with_its_row_and_column() {
    let cases: &[(&str, &[u8], &str)] = &[
        ("", b"t,v\r\n0,1\r\n\r\n1,n/a", "row 4, column 2 (`v`): `n/a` is not a number"),
        ("", b"t,v\n0,1\n1,NaN", "row 3, column 2 (`v`): `NaN` is not a number"),
        ("", b"t,v\n0,1\n1,1e999", "row 3, column 2"),
        ("", b"t,v\n0,1\n1,\n2,3", "row 3, column 2 (`v`): the cell is empty"),
        ("", b"t,v\n0\n1,2\n2,3", "row 2, column 2 (`v`): the cell is empty"),
        ("", b"t,v\nO,1\n1,2\n2,3", "row 2, column 1 (`t`): `O` is not a number"),
        ("column = 'v'", b"t,v\nO,1\n1,2\n2,3", "row 2, column 1 (`t`): `O` is not a number"),
        ("column = 'v'", b"t,v\n#VALUE!,1\n1,2", "row 2, column 1"),
        ("", b"t,v\n0,1\n#N/A,2", "row 3, column 1"),
        ("", b"t,v\n0,1\nTotal,1", "row 3, column 1 (`t`): `Total` is not a number"),
        ("", b"t,v\n0,1\n2,1\n1,1", "row 4, column 1 (`t`): the time goes back"),
        ("", b"t,v\n0,1,5\n1,2,5", "row 2, column 3: there are 3 cells, where the table has 2"),
        ("", b"t\tv\n0\t1,234", "row 2, column 2 (`v`): the `,` in `1,234` may be a decimal mark"),
        ("", b"t;v\n0;1.234", "set `decimal"),
        ("", b"t;v\n0;1,5\n1;2.5", "row 3, column 2 (`v`): `2.5` does not fit the file's decimal comma"),
        (
            "",
            b"t,v\n01/02/2024,1\n01/03/2024,2",
            "row 2, column 1 (`t`): `01/02/2024` may have its day or its month first",
        ),
        ("", b"t,v\n2024-02-28,1\n2024-02-30,2", "row 3, column 1"),
        ("column = 'v'", b"t,v,note\n0,1,\"oops\n1,2,\n2,3,", "row 2, column 3 (`note`): a quote is never closed"),
        ("column = 'sped'", b"Title\nt,speed\n0,1", "row 2: there is no column `sped`\n  help: did you mean `speed`?"),
        ("column = 'v'", b"t,V, V\n0,1,2", "columns 2 and 3 are both named `v`"),
        ("column = 'v'", b"v,t\n0,1", "name the column of times"),
        ("", b"t,a,b\n0,1,2", "set `column` to one of `a`, `b`"),
        ("", b"t\n0\n1", "only one column"),
        ("", b"t,v\n", "no rows of data"),
        ("", b"", "no rows of data"),
        ("", b"PK\x03\x04\x14\0\x06\0\x08\0abcdefghijklmnopqrstuvwxyz", "save the sheet as CSV"),
    ];
    for (arguments, bytes, expected) in cases {
        let error = read("Table", arguments, bytes).err().unwrap_or_else(|| panic!("{expected}: accepted"));
        assert!(error.contains(expected) && error.contains("model.toml:1:") && error.contains("data.csv"), "{error}");
    }
    let cyrillic = encoding_rs::WINDOWS_1251.encode("t,say\n1,стоп").0;
    assert!(read("Schedule", "", &cyrillic).err().unwrap().contains("`encoding"));
    assert_eq!(points("encoding = 'cp1251'", &cyrillic), expected(&[(1.0, "стоп")]));
    assert_eq!(points("decimal = ','", "t\tv\n0\t1,234"), expected(&[(0.0, "1.234")]));
}

#[test]
fn a_long_table_is_followed_to_its_end() {
    let rows: String = (0..50_000).map(|k| format!("{k},{}\n", k % 7)).collect();
    close(read("Table", "", rows).unwrap().value("a.y", 49_998.25), 4.25);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_file_causes_a_panic(text in "[-0-9tvé#\",;:./\t\r\n ]{0,60}", arguments in "|column = 'v'|time_column = 2") {
        if let Err(error) = read("Schedule", &arguments, text) {
            prop_assert!(error.contains("help: "), "{error}");
        }
    }
}
