//! Parses Thrift's compact protocol, in which Parquet stores its footer and page headers.

use super::input::{Input, Result, malformed};

/// Parquet's structures nest to about half this depth.
const MAX_DEPTH: usize = 16;

pub enum Thrift<'a> {
    Integer(i64),
    Bytes(&'a [u8]),
    List(Vec<Self>),
    /// The fields, each with its id.
    Struct(Vec<(i64, Self)>),
}

impl<'a> Thrift<'a> {
    pub fn read_struct(input: &mut Input<'a>) -> Result<Self> {
        Self::read(input, 12, 0)
    }

    /// Reads a value of the type with the code `kind`. Every value takes at least one byte, so no
    /// count in the input can cause a large allocation.
    fn read(input: &mut Input<'a>, kind: u8, depth: usize) -> Result<Self> {
        Ok(match kind {
            _ if depth > MAX_DEPTH => return Err(malformed()),
            1..=3 => Self::Integer(input.byte()?.into()),
            4..=6 => Self::Integer(input.zigzag()?),
            8 => {
                let length = input.count()?;
                Self::Bytes(input.take(length)?)
            }
            9 => {
                let (head, mut items) = (input.byte()?, Vec::new());
                let count = if head >> 4 == 15 { input.count()? } else { usize::from(head >> 4) };
                for _ in 0..count {
                    items.push(Self::read(input, head & 15, depth + 1)?);
                }
                Self::List(items)
            }
            12 => {
                let (mut fields, mut id) = (Vec::new(), 0i64);
                while let head @ 1.. = input.byte()? {
                    id = match head >> 4 {
                        0 => input.zigzag()?,
                        step => id.wrapping_add(step.into()),
                    };
                    let value = match head & 15 {
                        // A field's type code is its value if that is true or false.
                        kind @ (1 | 2) => Self::Integer(i64::from(kind == 1)),
                        kind => Self::read(input, kind, depth + 1)?,
                    };
                    fields.push((id, value));
                }
                Self::Struct(fields)
            }
            _ => return Err(malformed()),
        })
    }

    pub fn field(&self, id: i64) -> Result<&Self> {
        let Self::Struct(fields) = self else { return Err(malformed()) };
        fields.iter().find(|field| field.0 == id).map(|field| &field.1).ok_or_else(malformed)
    }

    /// Returns a field that is a count, an offset or the code of an enumeration.
    pub fn number(&self, id: i64) -> Result<usize> {
        let Self::Integer(number) = *self.field(id)? else { return Err(malformed()) };
        number.try_into().map_err(|_| malformed())
    }

    pub fn text(&self, id: i64) -> Result<&'a str> {
        let Self::Bytes(bytes) = *self.field(id)? else { return Err(malformed()) };
        str::from_utf8(bytes).map_err(|_| malformed())
    }

    pub fn list(&self, id: i64) -> Result<&[Self]> {
        let Self::List(items) = self.field(id)? else { return Err(malformed()) };
        Ok(items)
    }
}
