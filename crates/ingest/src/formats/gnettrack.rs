//! Reads G-NetTrack's log: one row per scan, with the serving cell and numbered neighbours. One
//! layout names the radio `NetworkMode` and the level `RSRP`, and has the area only in hexadecimal.

use runtime::survey::radio_name;

use super::{Opened, PlaceColumns, RowReader, TableFormat};
use crate::collector::{Collector, Moment};
use crate::reason;
use crate::row::{QualityColumns, RangeColumns};
use crate::sighting::{CellNumbers, Identity, Level, Sighting};
use crate::text::{Fields, Header, number};

pub(super) const FORMAT: TableFormat = TableFormat {
    name: "g-nettrack",
    recognise: |header| {
        header.has_all(&["timestamp", "cellid"])
            && (header.has_all(&["networktech", "level"])
                || header.has_all(&["networkmode", "rsrp"]))
    },
    open,
};

/// 5G's channel numbers lie above this, and LTE's below.
const MIN_NR_CHANNEL: f64 = 100_000.0;

/// The columns of one cell.
#[derive(Clone, Copy, Default)]
struct Slot {
    radio: Option<usize>,
    area: Option<usize>,
    node: Option<usize>,
    id: Option<usize>,
    code: Option<usize>,
    channel: Option<usize>,
    level: Option<usize>,
    quality: QualityColumns,
    ranges: RangeColumns,
}

struct Columns {
    time: Option<usize>,
    place: PlaceColumns,
    source: Option<usize>,
    operator: Vec<usize>,
    mode: Option<usize>,
    full_id: Option<usize>,
    hex_area: Option<usize>,
    serving: Slot,
    /// On non-standalone 5G, the LTE cell that the phone is attached to.
    anchor: Slot,
    neighbours: Vec<Slot>,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    log.expect_recent_times();
    let find = |key: &str| header.find(&[key]);
    if header.find(&["lac", "lachex", "psc"]).is_none() {
        return Err(
            "it has no `LAC`, `LACHEX` or `PSC` column, and `CellID` alone does not identify a \
             cell; give the log with all its columns"
                .to_owned(),
        );
    }
    let slot = |keys: [&str; 7], number: &str| {
        let [radio, area, node, id, code, channel, level] =
            keys.map(|key| find(&format!("{key}{number}")).filter(|_| !key.is_empty()));
        Slot { radio, area, node, id, code, channel, level, ..Slot::default() }
    };
    let neighbour = |n: u32| {
        slot(["ntech", "nlac", "", "ncellid", "ncell", "narfcn", "nrxlev"], &n.to_string())
    };
    let serving = slot(["networktech", "lac", "node", "cellid", "psc", "arfcn", "level"], "");
    let anchor = [
        "",
        "",
        "secondcellnode",
        "secondcellcellid",
        "secondcellpsc",
        "secondcellarfcn",
        "secondcellrsrp",
    ];
    Ok(Box::new(Columns {
        time: find("timestamp"),
        place: PlaceColumns::of(header)?,
        source: find("location"),
        operator: find("operator").map_or_else(
            || ["mcc", "mnc"].into_iter().filter_map(find).collect(),
            |column| vec![column],
        ),
        mode: find("networkmode"),
        full_id: find("rawcellid"),
        hex_area: find("lachex"),
        serving: Slot {
            radio: serving.radio.or(find("networkmode")),
            level: serving.level.or(find("rsrp")),
            quality: QualityColumns { rsrq: header.find(&["qual", "rsrq"]), sinr: find("snr") },
            ranges: RangeColumns::timing_advance_of(header),
            ..serving
        },
        anchor: Slot {
            quality: QualityColumns { rsrq: find("secondcellrsrq"), sinr: find("secondcellsnr") },
            ..slot(anchor, "")
        },
        neighbours: (1..).map(neighbour).take_while(|slot| slot.level.is_some()).collect(),
    }))
}

impl Slot {
    fn sighting<'a>(&self, fields: &Fields, radio: &'a str, cell: CellNumbers) -> Sighting<'a> {
        // On other radios these columns hold other quantities, such as GSM's bit error class.
        let has_quality = matches!(radio, "lte" | "nr") && self.level.is_some();
        Sighting {
            radio,
            quality: if has_quality { self.quality.read(fields) } else { Default::default() },
            ranging: self.ranges.read(fields).unwrap_or_default(),
            identity: Identity::Cell(cell),
            code: number::whole(fields.get(self.code)),
            channel: number::whole(fields.get(self.channel)),
            level: Level::dbm(number::optional(fields.get(self.level))),
            ..Sighting::default()
        }
    }

    /// Returns the full cell id. `CellID` holds only the part after the node's number, and in 5G
    /// that part has no fixed number of bits.
    fn id(&self, fields: &Fields, radio: &str) -> Option<f64> {
        let id = number::whole(fields.get(self.id))?;
        let node = number::whole(fields.get(self.node)).filter(|&node| node > 0.0);
        let (node, cells_per_node) = match (node, radio) {
            (Some(node), "lte") => (node, 256.0),
            (Some(node), "umts") => (node, 65_536.0),
            (Some(_), "nr") => return None,
            (None, "lte" | "nr") => return (id >= 256.0).then_some(id),
            _ => return Some(id),
        };
        match (0.0..cells_per_node).contains(&id) {
            true => Some(node * cells_per_node + id),
            false => ((id / cells_per_node).floor() == node).then_some(id),
        }
    }
}

impl Columns {
    /// Returns the serving cell's operator and area.
    fn network(&self, fields: &Fields) -> CellNumbers {
        let joined = number::ungroup_integer(fields.get(self.operator.first().copied()));
        let (mcc, mnc) = match self.operator[..] {
            [mcc, mnc] => (fields.get(mcc), fields.get(mnc)),
            _ => joined.split_at_checked(3).unwrap_or_default(),
        };
        // A spreadsheet reads hexadecimal 64 as a decimal number, and may save it as 64.0.
        let hex = fields.get(self.hex_area).trim_end_matches(".0");
        let hex_area = || u32::from_str_radix(hex, 16).ok().map(f64::from);
        CellNumbers {
            mcc: number::whole(mcc),
            mnc: number::whole(mnc.trim_matches('-')),
            area: number::whole(fields.get(self.serving.area)).or_else(hex_area),
            id: None,
        }
    }

    /// Returns the serving cells. On non-standalone 5G, a row has the LTE anchor's identity but the
    /// 5G carrier's level. The row's code and channel identify the carrier if the channel is 5G.
    fn serving_cells<'a>(&self, fields: &Fields, radio: &'a str) -> Vec<Sighting<'a>> {
        let (network, mode) = (self.network(fields), fields.get(self.mode).to_lowercase());
        let full_id = number::whole(fields.get(self.full_id))
            .filter(|&id| id > 0.0 && id != f64::from(i32::MAX));
        let serving = |slot: Slot, radio, full_id: Option<f64>| {
            let cell = CellNumbers { id: full_id.or(slot.id(fields, radio)), ..network };
            Sighting { serving: true, ..slot.sighting(fields, radio, cell) }
        };
        let channel = number::whole(fields.get(self.serving.channel));
        let is_on_nr_channel = channel.is_some_and(|channel| channel >= MIN_NR_CHANNEL);
        let has_anchor = number::optional(fields.get(self.anchor.level)).is_some();
        let is_anchored = has_anchor || mode.contains("nsa") || radio_name(&mode) == "lte";
        if radio != "nr" || !is_anchored {
            return vec![serving(self.serving, radio, full_id)];
        }
        let is_carrier_off = radio_name(&mode) == "lte" && !is_on_nr_channel;
        let anchor = match (has_anchor, is_on_nr_channel) {
            (true, _) => {
                let id = self.anchor.id(fields, "lte").or(self.serving.id(fields, "lte"));
                serving(self.anchor, "lte", id)
            }
            _ if is_carrier_off => serving(self.serving, "lte", full_id),
            (_, true) => {
                serving(Slot { channel: None, level: None, ..self.serving }, "lte", full_id)
            }
            _ => serving(Slot { level: None, ..self.serving }, "lte", full_id),
        };
        let code = self.serving.code.filter(|_| is_on_nr_channel);
        let carrier = Slot { code, ..self.serving }.sighting(fields, radio, network);
        if is_carrier_off { vec![anchor] } else { vec![anchor, carrier] }
    }
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        let essential = [self.time, self.serving.id, self.serving.radio, self.serving.level];
        essential.into_iter().flatten().max().unwrap_or(0) + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        // A network-derived position comes from the emitters being mapped, so it is not usable.
        let is_from_network = fields.get(self.source).eq_ignore_ascii_case("n");
        let moment = Moment {
            trip: "",
            device: "",
            scan: "",
            time_ms: log.clock.parse(fields.get(self.time)),
            place: if is_from_network { Err(reason::NO_POSITION) } else { self.place.read(fields) },
            complete: !self.neighbours.is_empty(),
        };
        let serving_radio = radio_name(fields.get(self.serving.radio));
        let serving = self.serving_cells(fields, &serving_radio);
        serving.iter().for_each(|&seen| log.add(line, &moment, Ok(Some(seen))));
        for slot in
            self.neighbours.iter().filter(|slot| !number::is_missing(fields.get(slot.level)))
        {
            let neighbour_radio = radio_name(fields.get(slot.radio));
            let radio = if number::is_missing(&neighbour_radio) {
                serving[0].radio
            } else {
                &neighbour_radio
            };
            let [area, id] = [slot.area, slot.id].map(|column| number::whole(fields.get(column)));
            // A non-GSM neighbour has no node number, and old logs put its code in the id column.
            let cell =
                CellNumbers { area, id: id.filter(|_| radio == "gsm"), ..CellNumbers::default() };
            let seen = slot.sighting(fields, radio, cell);
            let seen = Sighting { code: seen.code.or(id.filter(|_| radio != "gsm")), ..seen };
            let is_serving = |cell: &Sighting<'_>| {
                seen.code.is_some()
                    && (cell.radio, cell.code, cell.channel) == (radio, seen.code, seen.channel)
            };
            let is_repeat = serving.iter().any(is_serving);
            log.add(
                line,
                &moment,
                if is_repeat { Err(reason::LISTED_TWICE) } else { Ok(Some(seen)) },
            );
        }
    }
}
