//! Converts each sheet of an Excel workbook to text, which is then read like any other table.

use std::io::Cursor;

use calamine::{DataRef, Reader, Xlsx};

use crate::sheet::MAX_WHOLE_FILE_BYTES;

/// Returns each sheet's name and its rows as tab-separated text. Line numbers match row numbers.
pub(super) fn sheets(bytes: &[u8]) -> Result<Vec<(String, Vec<u8>)>, String> {
    const MAX_COLUMNS: u32 = 16_384;
    let unreadable = |error: calamine::XlsxError| format!("the workbook is damaged: {error}");
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(unreadable)?;
    let mut remaining_bytes = MAX_WHOLE_FILE_BYTES;
    let names = workbook.sheet_names();
    let read_sheet = |name: String| {
        let (mut text, mut row, mut column, mut width) = (String::new(), 0, 0, 0);
        let Ok(mut cells) = workbook.worksheet_cells_reader(&name) else {
            return Ok((name, Vec::new()));
        };
        while let Some(cell) = cells.next_cell().map_err(unreadable)? {
            let (next_row, next_column) = cell.get_position();
            if next_column >= MAX_COLUMNS
                || text.len() as u64 + u64::from(next_row.saturating_sub(row)) > remaining_bytes
            {
                return Err(format!(
                    "a workbook has a limit of {} MiB of text; save it as CSV",
                    MAX_WHOLE_FILE_BYTES >> 20
                ));
            }
            if next_row > row {
                // Pad the line: workbooks omit empty cells, and a short line would look damaged.
                text.extend((column..width).map(|_| '\t').chain((row..next_row).map(|_| '\n')));
                (row, column) = (next_row, 0);
            }
            text.extend((column..next_column).map(|_| '\t'));
            (column, width) = (next_column, width.max(next_column));
            text.push_str(&format_cell(cell.get_value()));
        }
        text.extend((column..width).map(|_| '\t'));
        remaining_bytes = remaining_bytes.saturating_sub(text.len() as u64);
        Ok((name, text.into_bytes()))
    };
    names.into_iter().map(read_sheet).collect()
}

fn format_cell(value: &DataRef<'_>) -> String {
    let quoted =
        |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "));
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(flag) => flag.to_string(),
        DataRef::SharedString(text) => quoted(text),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::DateTime(time) if (0.0..3e6).contains(&time.as_f64()) => {
            let (year, month, day, hour, minute, second, ms) = time.to_ymd_hms_milli();
            let (date, clock) =
                (format!("{year}-{month}-{day}"), format!("{hour}:{minute}:{second}.{ms:03}"));
            match time.as_f64() {
                ..1.0 => clock,
                days if days.fract() == 0.0 => date,
                _ => format!("{date} {clock}"),
            }
        }
        DataRef::DateTime(_) | DataRef::Error(_) | DataRef::Empty => String::new(),
    }
}
