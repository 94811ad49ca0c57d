//! Writes Parquet.

use std::borrow::Borrow;
use std::io::{self, Write};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding, GzipLevel, ZstdLevel};
use parquet::column::writer::{
    ColumnCloseResult, ColumnWriter, get_column_writer, get_typed_column_writer,
};
use parquet::data_type::{
    BoolType, ByteArrayType, DataType, DoubleType, FloatType, Int32Type, Int64Type,
};
use parquet::errors::{ParquetError, Result};
use parquet::file::properties::{EnabledStatistics, WriterProperties};
use parquet::file::writer::{SerializedFileWriter, SerializedPageWriter, TrackedWrite};
use parquet::schema::parser::parse_message_type;
use parquet::schema::types::ColumnDescPtr;
use rustc_hash::FxHashSet;

use super::{CompressionEffort, groups_at_once};
use crate::parallel;
use crate::table::{Column, Table, Values};

/// Writes each part as a row group, building and compressing a few at a time in parallel. There
/// must be at least one part, and all parts must have the same columns.
pub fn write_parts<T: Borrow<Table> + Send + Sync>(
    parts: usize,
    part: impl Fn(usize) -> T + Sync,
    packing: CompressionEffort,
    out: impl Write + Send,
) -> io::Result<()> {
    try_write(parts, part, packing, out).map_err(|error| match error {
        ParquetError::External(cause) => match cause.downcast::<io::Error>() {
            Ok(cause) => *cause,
            Err(cause) => io::Error::other(cause),
        },
        other => io::Error::other(other),
    })
}

fn try_write<T: Borrow<Table> + Send + Sync>(
    parts: usize,
    part: impl Fn(usize) -> T + Sync,
    packing: CompressionEffort,
    out: impl Write + Send,
) -> Result<()> {
    let first = part(0);
    let fields: String = first.borrow().columns.iter().map(declaration).collect();
    let schema = parse_message_type(&format!("message table {{ {fields} }}"))?;
    let mut file = SerializedFileWriter::new(
        out,
        Arc::new(schema),
        Arc::new(properties(first.borrow(), packing)),
    )?;
    let (descriptors, properties) =
        (file.schema_descr().columns().to_vec(), file.properties().clone());
    let pack_one = |(column, descriptor): (&Column, _)| match packing {
        CompressionEffort::Smallest => pack_smallest(column, descriptor),
        _ => pack_column(column, descriptor, properties.clone()),
    };
    let pack = |number: usize| -> Result<Vec<_>> {
        let later = (number > 0).then(|| part(number));
        let columns = &later.as_ref().unwrap_or(&first).borrow().columns;
        parallel::map(columns.iter().zip(&descriptors), 1, pack_one).into_iter().collect()
    };
    parallel::in_order(parts, groups_at_once(), pack, |columns| {
        let mut group = file.next_row_group()?;
        columns?
            .into_iter()
            .try_for_each(|(bytes, metadata)| group.append_column(&bytes, metadata))?;
        group.close().map(drop)
    })?;
    file.close().map(drop)
}

type Packed = (Bytes, ColumnCloseResult);

fn pack_column(
    column: &Column,
    descriptor: &ColumnDescPtr,
    properties: Arc<WriterProperties>,
) -> Result<Packed> {
    let mut bytes = TrackedWrite::new(Vec::new());
    let pages = Box::new(SerializedPageWriter::new(&mut bytes));
    let metadata = write_column(get_column_writer(descriptor.clone(), properties, pages), column)?;
    Ok((Bytes::from(bytes.into_inner()?), metadata))
}

fn pack_smallest(column: &Column, descriptor: &ColumnDescPtr) -> Result<Packed> {
    let encodings: &[Encoding] = match column.values {
        Values::Int(_) => &[Encoding::DELTA_BINARY_PACKED, Encoding::BYTE_STREAM_SPLIT],
        Values::Float(_) | Values::Double(_) => &[Encoding::BYTE_STREAM_SPLIT],
        Values::Text(_) => &[Encoding::DELTA_BYTE_ARRAY],
        _ => &[],
    };
    let with_dictionary = WriterProperties::builder()
        .set_compression(Compression::GZIP(GzipLevel::try_new(9)?))
        .set_data_page_row_count_limit(usize::MAX)
        .set_statistics_enabled(EnabledStatistics::None);
    let mut smallest = pack_column(column, descriptor, with_dictionary.clone().build().into())?;
    for &encoding in encodings {
        let other = with_dictionary.clone().set_dictionary_enabled(false).set_encoding(encoding);
        let packed = pack_column(column, descriptor, other.build().into())?;
        if packed.0.len() < smallest.0.len() {
            smallest = packed;
        }
    }
    Ok(smallest)
}

fn properties(table: &Table, packing: CompressionEffort) -> WriterProperties {
    /// From this many rows on, delta encoding of integers is much faster than a dictionary.
    const MANY_ROWS: usize = 1 << 16;
    let compression = match packing {
        CompressionEffort::Quick => Compression::ZSTD(ZstdLevel::default()),
        _ => Compression::GZIP(GzipLevel::default()),
    };
    let mut properties = WriterProperties::builder()
        .set_compression(compression)
        .set_dictionary_page_size_limit(1 << 16)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_created_by("radiomap".to_owned());
    for column in &table.columns {
        if table.rows >= MANY_ROWS && matches!(column.values, Values::Int(_)) {
            properties = properties
                .set_column_dictionary_enabled(column.name.as_str().into(), false)
                .set_column_encoding(column.name.as_str().into(), Encoding::DELTA_BINARY_PACKED);
        } else if table.rows >= MANY_ROWS && is_mostly_distinct(&column.values) {
            properties =
                properties.set_column_dictionary_enabled(column.name.as_str().into(), false);
        }
    }
    properties.build()
}

/// Whether a float column's values are mostly distinct, so that a dictionary wastes time and space.
fn is_mostly_distinct(values: &Values) -> bool {
    const SAMPLE: usize = 4096;
    let Values::Float(numbers) = values else { return false };
    let distinct: FxHashSet<u32> =
        numbers.iter().take(SAMPLE).map(|number| number.to_bits()).collect();
    10 * distinct.len() > 9 * SAMPLE
}

fn declaration(column: &Column) -> String {
    let (physical, logical) = match column.values {
        Values::Bool(_) => ("BOOLEAN", ""),
        Values::Int(_) => ("INT32", ""),
        Values::Long(_) => ("INT64", ""),
        Values::Time(_) => ("INT64", "(TIMESTAMP(MILLIS,true))"),
        Values::Float(_) => ("FLOAT", ""),
        Values::Double(_) => ("DOUBLE", ""),
        Values::Text(_) => ("BYTE_ARRAY", "(STRING)"),
    };
    let repetition = if column.present.is_some() { "OPTIONAL" } else { "REQUIRED" };
    format!("{repetition} {physical} {} {logical};", column.name)
}

fn write_column(writer: ColumnWriter<'_>, column: &Column) -> Result<ColumnCloseResult> {
    let present = column.present.as_deref();
    match &column.values {
        Values::Bool(values) => write_values::<BoolType>(writer, values, present),
        Values::Int(values) => write_values::<Int32Type>(writer, values, present),
        Values::Long(values) | Values::Time(values) => {
            write_values::<Int64Type>(writer, values, present)
        }
        Values::Float(values) => write_values::<FloatType>(writer, values, present),
        Values::Double(values) => write_values::<DoubleType>(writer, values, present),
        Values::Text(values) => write_values::<ByteArrayType>(writer, values, present),
    }
}

fn write_values<T: DataType>(
    writer: ColumnWriter<'_>,
    values: &[T::T],
    present: Option<&[bool]>,
) -> Result<ColumnCloseResult> {
    let mut writer = get_typed_column_writer::<T>(writer);
    match present {
        None => writer.write_batch(values, None, None)?,
        Some(present) => {
            let levels: Vec<i16> = present.iter().map(|&present| i16::from(present)).collect();
            let kept: Vec<T::T> = values
                .iter()
                .zip(present)
                .filter(|cell| *cell.1)
                .map(|cell| cell.0.clone())
                .collect();
            writer.write_batch(&kept, Some(&levels), None)?
        }
    };
    writer.close()
}
