#![no_main]

use runtime::table::parquet::ParquetFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(table) = ParquetFile::open(bytes, 1 << 22).and_then(|file| file.read()) else { return };
    for (column, last_row) in table.columns.iter().zip(table.rows.checked_sub(1).iter().cycle()) {
        column.text(*last_row);
    }
});
