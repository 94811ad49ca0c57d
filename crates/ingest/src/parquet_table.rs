//! Reads a Parquet file that any program has written.

use bytes::Bytes;
use parquet::basic::{ConvertedType, LogicalType, TimeUnit, Type};
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FixedLenByteArrayType, FloatType, Int32Type,
    Int64Type, Int96Type,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::{FileReader, SerializedFileReader};
use parquet::schema::types::ColumnDescriptor;
use runtime::table::{Column, Table, Values, with_nulls};

use crate::guard::decoding;

/// Limits against decompression bombs, since a tiny file of equal values can hold any number of
/// rows.
const MAX_ROWS: i128 = 200_000_000;
const MAX_ROWS_PER_BYTE: i128 = 2_000;

/// Reads every column that is not nested.
pub fn read(bytes: Bytes) -> Result<Table, String> {
    decoding(|| open(bytes).and_then(|file| read_columns(&file)))
}

fn open(bytes: Bytes) -> Result<SerializedFileReader<Bytes>> {
    let limit = MAX_ROWS.min(bytes.len() as i128 * MAX_ROWS_PER_BYTE);
    let file = SerializedFileReader::new(bytes)?;
    let rows = i128::from(file.metadata().file_metadata().num_rows());
    let in_groups: i128 =
        file.metadata().row_groups().iter().map(|group| i128::from(group.num_rows()).abs()).sum();
    if !(0..=limit).contains(&rows) {
        return Err(ParquetError::General(format!(
            "it claims {rows} rows, and the limit is {limit}"
        )));
    } else if in_groups != rows {
        return Err(ParquetError::General("its row counts are inconsistent".to_owned()));
    }
    Ok(file)
}

fn read_columns(file: &SerializedFileReader<Bytes>) -> Result<Table> {
    let rows = file.metadata().file_metadata().num_rows() as usize;
    let mut table = Table { rows, columns: Vec::new() };
    for (index, descriptor) in
        file.metadata().file_metadata().schema_descr().columns().iter().enumerate()
    {
        if descriptor.path().parts().len() == 1 && descriptor.max_rep_level() == 0 {
            table.columns.push(read_column(file, index, descriptor, rows)?);
        }
    }
    Ok(table)
}

fn read_column(
    file: &SerializedFileReader<Bytes>,
    index: usize,
    descriptor: &ColumnDescriptor,
    rows: usize,
) -> Result<Column> {
    let mut present = (descriptor.max_def_level() > 0).then(Vec::new);
    macro_rules! read {
        ($type:ty) => {
            read_values::<$type>(file, index, rows, &mut present)?.into_iter()
        };
    }
    let decimal = descriptor.converted_type() == ConvertedType::DECIMAL;
    let unit = 10f64.powi(descriptor.type_scale().clamp(0, 300));
    let values = match descriptor.physical_type() {
        Type::BOOLEAN => Values::Bool(read!(BoolType).collect()),
        Type::INT32 if decimal => {
            Values::Double(read!(Int32Type).map(|digits| f64::from(digits) / unit).collect())
        }
        Type::INT32 => Values::Int(read!(Int32Type).collect()),
        Type::INT64 if decimal => {
            Values::Double(read!(Int64Type).map(|digits| digits as f64 / unit).collect())
        }
        Type::INT64 => match ticks_per_ms(descriptor) {
            Some(ticks) => Values::Time(read!(Int64Type).map(|t| t.div_euclid(ticks)).collect()),
            None => Values::Long(read!(Int64Type).collect()),
        },
        Type::INT96 => Values::Time(read!(Int96Type).map(|time| time.to_millis()).collect()),
        Type::FLOAT => Values::Float(read!(FloatType).collect()),
        Type::DOUBLE => Values::Double(read!(DoubleType).collect()),
        Type::BYTE_ARRAY => Values::Text(read!(ByteArrayType).collect()),
        Type::FIXED_LEN_BYTE_ARRAY if decimal => Values::Double(
            read!(FixedLenByteArrayType)
                .map(
                    |digits| if digits.is_empty() { 0.0 } else { big_endian(digits.data()) / unit },
                )
                .collect(),
        ),
        Type::FIXED_LEN_BYTE_ARRAY => {
            Values::Text(read!(FixedLenByteArrayType).map(Into::into).collect())
        }
    };
    Ok(Column { name: descriptor.name().to_owned(), values, present })
}

fn big_endian(bytes: &[u8]) -> f64 {
    let sign = if bytes[0] >= 0x80 { -1 } else { 0 };
    bytes.iter().fold(sign, |number: i128, &byte| number << 8 | i128::from(byte)) as f64
}

fn ticks_per_ms(descriptor: &ColumnDescriptor) -> Option<i64> {
    match (descriptor.logical_type_ref(), descriptor.converted_type()) {
        (Some(LogicalType::Timestamp(time)), _) => Some(match time.unit {
            TimeUnit::MILLIS => 1,
            TimeUnit::MICROS => 1_000,
            TimeUnit::NANOS => 1_000_000,
        }),
        (_, ConvertedType::TIMESTAMP_MILLIS) => Some(1),
        (_, ConvertedType::TIMESTAMP_MICROS) => Some(1_000),
        _ => None,
    }
}

/// Reads one value per row, with the type's default for nulls, and records the nulls in `present`.
fn read_values<T: DataType>(
    file: &SerializedFileReader<Bytes>,
    index: usize,
    rows: usize,
    present: &mut Option<Vec<bool>>,
) -> Result<Vec<T::T>> {
    const BATCH_ROWS: usize = 65_536;
    let (mut values, mut levels, mut rows_read) = (Vec::new(), Vec::new(), 0);
    for group in 0..file.num_row_groups() {
        let reader = file.get_row_group(group)?.get_column_reader(index)?;
        let mut reader = parquet::column::reader::get_typed_column_reader::<T>(reader);
        while rows_read <= rows {
            match reader.read_records(BATCH_ROWS, Some(&mut levels), None, &mut values)?.0 {
                0 => break,
                records => rows_read += records,
            }
        }
    }
    if rows_read != rows {
        return Err(ParquetError::General("its columns differ in length".to_owned()));
    }
    let Some(present) = present else { return Ok(values) };
    present.extend(levels.iter().map(|&level| level > 0));
    Ok(with_nulls(values, present))
}

#[cfg(test)]
mod tests {
    use super::*;
    use runtime::table::TimeMs;

    #[test]
    fn every_type_and_its_nulls_survive_a_round_trip() {
        let table = Table::default()
            .with("id", [7u32, 8])
            .with("flag", [true, false])
            .with_optional("time", [None, Some(TimeMs(1_500))])
            .with_optional("name", [None, Some("Zoë".to_owned())])
            .with_optional("level", [Some(-70.5f32), None]);
        let mut bytes = Vec::new();
        runtime::table::parquet::write(&table, &mut bytes).unwrap();
        let table = read(bytes.into()).unwrap();
        assert_eq!(table.get::<u32>("id").unwrap(), [7, 8]);
        assert_eq!(table.get::<bool>("flag").unwrap(), [true, false]);
        assert_eq!(table.column("time").unwrap().text(1), "1970-01-01T00:00:01.500Z");
        assert_eq!(table.get_optional("name").unwrap(), [None, Some("Zoë".to_owned())]);
        assert_eq!(table.get_optional("level").unwrap(), [Some(-70.5f32), None]);
        assert!(table.get::<f32>("level").unwrap_err().contains("row 1"));
        assert!(table.get_indices("id", 8).is_err());
    }
}
