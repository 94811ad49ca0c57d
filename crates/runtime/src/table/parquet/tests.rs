//! Checks the reader against the `parquet` crate's writer, and on damaged files.

use rand::RngExt;

use super::*;
use crate::math::random::seeded;
use crate::table::{Table, TimeMs};

const EFFORTS: [CompressionEffort; 3] =
    [CompressionEffort::Quick, CompressionEffort::Portable, CompressionEffort::Smallest];

/// Returns a table whose columns suit different encodings.
fn varied(rows: u32) -> Table {
    let mut random = seeded(5);
    let noise: Vec<i32> = (0..rows).map(|_| random.random()).collect();
    let odd = || noise.iter().map(|&number| Some(number).filter(|number| number % 2 != 0));
    Table::default()
        .with("rising", (0..rows).map(|row| 3 * row + row % 3))
        .with("noise", noise.iter().copied())
        .with("few", noise.iter().map(|number| number % 5))
        .with("flag", odd().map(|number| number.is_some()))
        .with("smooth", (0..rows).map(|row| (row as f32 / 900.0).sin()))
        .with("name", (0..rows).map(|row| format!("Zoë {row:07}")))
        .with_optional("radio", odd().map(|number| Some(format!("radio {}", number? % 3))))
        .with_optional("time", odd().map(|number| Some(TimeMs(1_000 * i64::from(number?)))))
        .with_optional("x", odd().map(|number| Some(f64::from(number?) / 7.0)))
        .with_optional("absent", (0..rows).map(|_| None::<f32>))
}

fn written(table: &Table, effort: CompressionEffort) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_parts(1, |_| table, effort, &mut bytes).unwrap();
    bytes
}

#[test]
fn every_type_and_encoding_survives_a_round_trip() {
    let sizes = EFFORTS.into_iter().flat_map(|effort| [0, 1, 9, 3_000].map(|rows| (effort, rows)));
    for (effort, rows) in sizes.chain([(CompressionEffort::Quick, 70_000)]) {
        let table = varied(rows);
        let read = ParquetFile::open(&written(&table, effort), usize::MAX).unwrap().read().unwrap();
        assert_eq!((read.rows, read.columns.len()), (table.rows, table.columns.len()));
        for (found, expected) in read.columns.iter().zip(&table.columns) {
            assert_eq!((&found.name, &found.present), (&expected.name, &expected.present));
            assert!((0..table.rows).all(|row| found.text(row) == expected.text(row)), "{rows}");
        }
    }
}

#[test]
fn many_equal_cells_or_long_repeated_text_exceed_the_allowance() {
    let cells = Table::default().with("zero", (0..200_000).map(|_| 0));
    let texts = Table::default().with("text", (0..200).map(|_| "x".repeat(10_000)));
    for (table, effort) in EFFORTS.into_iter().flat_map(|it| [(&cells, it), (&texts, it)]) {
        let bytes = written(table, effort);
        let read = |max_bytes| ParquetFile::open(&bytes, max_bytes)?.read();
        assert!(bytes.len() < 3_000 && read(10_000_000).is_ok());
        assert!(read(1_000_000).unwrap_err().contains("memory"));
    }
}

#[test]
fn a_damaged_file_gives_an_error_or_columns_of_equal_length() {
    let (mut random, mut errors) = (seeded(6), 0);
    for effort in EFFORTS {
        let intact = written(&varied(40), effort);
        for _ in 0..1_000 {
            let mut bytes = intact.clone();
            bytes[random.random_range(0..intact.len())] = random.random();
            match ParquetFile::open(&bytes, 1_000_000).and_then(|file| file.read()) {
                Ok(table) => assert!(table.columns.iter().all(|it| it.values.len() == table.rows)),
                Err(_) => errors += 1,
            }
        }
    }
    assert!(errors > 500);
}
