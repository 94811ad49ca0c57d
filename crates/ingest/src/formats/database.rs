//! Reads an SQLite file without modifying it.

use std::path::Path;

use rusqlite::types::ValueRef;
use rusqlite::{Connection, OpenFlags, Row};

pub struct Database(Connection);

impl Database {
    pub fn open(path: &Path) -> rusqlite::Result<Self> {
        // With `immutable=1`, SQLite creates no journal or lock file beside the input.
        let escape = |&byte: &u8| {
            if byte.is_ascii_alphanumeric() || byte == b'/' {
                char::from(byte).to_string()
            } else {
                format!("%{byte:02x}")
            }
        };
        let name: String = std::path::absolute(path)
            .unwrap_or_default()
            .as_os_str()
            .as_encoded_bytes()
            .iter()
            .map(escape)
            .collect();
        let connection = Connection::open_with_flags(
            format!("file://{name}?immutable=1"),
            OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI,
        )?;
        // A writable schema lets SQLite read a truncated file up to the point of truncation.
        connection.execute_batch("PRAGMA writable_schema = ON; PRAGMA trusted_schema = OFF")?;
        Ok(Self(connection))
    }

    /// Applies the journal beside the database. This modifies the file, so it must be a copy.
    pub fn recover(copy: &Path) -> rusqlite::Result<()> {
        let connection = Connection::open_with_flags(copy, OpenFlags::SQLITE_OPEN_READ_WRITE)?;
        connection.execute_batch("PRAGMA trusted_schema = OFF; PRAGMA journal_mode = DELETE")
    }

    /// Whether `table` has `column`. Views are excluded, because a view's query may never finish.
    pub fn has(&self, table: &str, column: &str) -> rusqlite::Result<bool> {
        let query = "SELECT 1 FROM sqlite_master, pragma_table_info(?1) AS c \
                     WHERE sqlite_master.type = 'table' AND sqlite_master.name = ?1 AND c.name = ?2";
        self.0.prepare(query)?.exists([table, column])
    }

    /// Calls `visit` with each row of a table and its number. A missing column reads as null.
    pub fn each(
        &self,
        table: &str,
        columns: &[&str],
        mut visit: impl FnMut(u32, Cells<'_>),
    ) -> rusqlite::Result<()> {
        let present = |&column| Ok(if self.has(table, column)? { column } else { "NULL" });
        let list: Vec<&str> = columns.iter().map(present).collect::<rusqlite::Result<_>>()?;
        if list.iter().all(|&column| column == "NULL") {
            return Ok(());
        }
        let mut statement =
            self.0.prepare(&format!("SELECT {} FROM {table} NOT INDEXED", list.join(", ")))?;
        let (mut rows, mut number) = (statement.query([])?, 0u32);
        while let Some(row) = rows.next()? {
            number = number.saturating_add(1);
            visit(number, Cells(row));
        }
        Ok(())
    }
}

/// A database row, with accessors that accept any storage type.
#[derive(Clone, Copy)]
pub struct Cells<'a>(&'a Row<'a>);

impl<'a> Cells<'a> {
    pub fn number(self, column: usize) -> Option<f64> {
        match self.0.get_ref(column).ok()? {
            ValueRef::Integer(number) => Some(number as f64),
            ValueRef::Real(number) => Some(number),
            _ => self.text(column).parse().ok(),
        }
    }

    pub fn bytes(self, column: usize) -> &'a [u8] {
        self.0.get_ref(column).ok().and_then(|cell| cell.as_bytes().ok()).unwrap_or_default()
    }

    pub fn text(self, column: usize) -> std::borrow::Cow<'a, str> {
        String::from_utf8_lossy(self.bytes(column))
    }
}
