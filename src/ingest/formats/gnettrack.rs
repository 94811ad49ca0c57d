//! G-NetTrack's log: one row a scan, with the serving cell and numbered neighbours.

use super::{Opened, PlaceColumns, RowReader, TableFormat};
use crate::ingest::cell::{Cell, CellNamer};
use crate::ingest::collector::{Collector, Moment};
use crate::ingest::reason;
use crate::ingest::text::{Fields, Header, number};
use crate::survey::radio_name;

pub(super) const FORMAT: TableFormat = TableFormat {
    name: "g-nettrack",
    recognise: |header| header.has_all(&["timestamp", "networktech", "cellid", "level"]),
    open,
};

/// The columns of one cell.
struct Slot {
    radio: Option<usize>,
    area: Option<usize>,
    id: Option<usize>,
    code: Option<usize>,
    channel: Option<usize>,
    level: Option<usize>,
}

struct Columns {
    time: Option<usize>,
    place: PlaceColumns,
    source: Option<usize>,
    operator: Vec<usize>,
    node: Option<usize>,
    full_id: Option<usize>,
    serving: Slot,
    neighbours: Vec<Slot>,
    namer: CellNamer,
}

fn open(header: &Header, _: &mut Collector) -> Opened {
    let find = |key: &str| header.find(&[key]);
    let slot = |keys: [String; 6]| {
        let [radio, area, id, code, channel, level] = keys.map(|key| find(&key));
        Slot { radio, area, id, code, channel, level }
    };
    let neighbour = |n: u32| {
        slot(
            ["ntech", "nlac", "ncellid", "ncell", "narfcn", "nrxlev"]
                .map(|key| format!("{key}{n}")),
        )
    };
    Ok(Box::new(Columns {
        time: find("timestamp"),
        place: PlaceColumns::of(header)?,
        source: find("location"),
        operator: find("operator").map_or_else(
            || ["mcc", "mnc"].into_iter().filter_map(find).collect(),
            |column| vec![column],
        ),
        node: find("node"),
        full_id: find("rawcellid"),
        serving: slot(["networktech", "lac", "cellid", "psc", "arfcn", "level"].map(str::to_owned)),
        neighbours: (1..).map(neighbour).take_while(|slot| slot.level.is_some()).collect(),
        namer: CellNamer::default(),
    }))
}

impl Slot {
    fn cell<'a>(&self, fields: &'a Fields) -> Cell<'a> {
        let [area, id, code, channel, level_dbm] =
            [self.area, self.id, self.code, self.channel, self.level]
                .map(|column| number::optional(fields.get(column)));
        Cell {
            radio: fields.get(self.radio),
            area,
            id,
            code,
            channel,
            level_dbm,
            ..Cell::default()
        }
    }
}

impl Columns {
    fn serving_cell<'a>(&self, fields: &'a Fields) -> Cell<'a> {
        let cell = self.serving.cell(fields);
        let (mcc, mnc) = match self.operator[..] {
            [joined] => fields.get(joined).split_at_checked(3).unwrap_or_default(),
            [mcc, mnc] => (fields.get(mcc), fields.get(mnc)),
            _ => ("", ""),
        };
        // `CellID` is only the part after the node's number.
        let cells_per_node = match radio_name(cell.radio).as_str() {
            "lte" => 256.0,
            "umts" => 65_536.0,
            _ => 0.0,
        };
        let node =
            number::optional(fields.get(self.node)).filter(|&node| node > 0.0).unwrap_or(0.0);
        let composed = cell.id.map(|id| {
            if (0.0..cells_per_node).contains(&id) { node * cells_per_node + id } else { id }
        });
        let id = number::optional(fields.get(self.full_id)).filter(|&id| id > 0.0).or(composed);
        Cell {
            mcc: number::optional(mcc),
            mnc: number::optional(mnc.trim_matches('-')),
            id,
            serving: true,
            ..cell
        }
    }
}

impl RowReader for Columns {
    fn least_width(&self) -> usize {
        [self.time, self.serving.id, self.serving.radio, self.serving.level]
            .into_iter()
            .flatten()
            .max()
            .unwrap_or(0)
            + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        // A position from the network is the very thing that is to be mapped.
        let is_from_network = fields.get(self.source).eq_ignore_ascii_case("n");
        let moment = Moment {
            trip: "",
            device: "",
            scan: "",
            time_ms: log.clock.parse(fields.get(self.time)),
            place: if is_from_network { Err(reason::NO_POSITION) } else { self.place.read(fields) },
            complete: !self.neighbours.is_empty(),
        };
        let serving = self.serving_cell(fields);
        let heard = self.namer.heard(&serving, log);
        log.add(line, &moment, heard.map(Some));
        for cell in self
            .neighbours
            .iter()
            .map(|slot| slot.cell(fields))
            .filter(|cell| cell.level_dbm.is_some())
        {
            let radio = if number::is_missing(cell.radio) { serving.radio } else { cell.radio };
            // Beyond GSM a neighbour has no node, and an old log has its code in place of its id.
            let cell = match radio_name(radio) == "gsm" {
                true => cell,
                false => Cell { id: None, code: cell.code.or(cell.id), ..cell },
            };
            let heard = self.namer.heard(&Cell { radio, ..cell }, log);
            log.add(line, &moment, heard.map(Some));
        }
    }
}
