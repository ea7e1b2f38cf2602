//! The part of a page that scrolls through slices. It stays hidden until `viewer.js` has read its data.
//!
//! All text is written here, as escaped HTML. The script gets only numbers and base64, and writes no markup.

mod packed;

use rayon::prelude::*;
use serde_json::{Value, json};

use self::packed::{Packed, voxels_within};
use super::colour;
use super::html::{self, escape};
use super::map::Map;
use super::slice::{AXIS_NAMES, View};
use super::views::{AIR_G_CM3, ISODOSE_LEVELS, brightness};
use crate::model::Structure;

/// The volumes are thinned until together they take no more of the page than this.
const MOST_BYTES: usize = 10_000_000;
/// Before that, each has at most this many voxels, which bounds the time to pack it.
const MOST_VOXELS: usize = 3_000_000;
/// A structure gets this share of a volume's voxels, and all together get this many volumes' worth.
const STRUCTURE_SHARE: usize = 8;
const VOLUMES_FOR_STRUCTURES: usize = 2;
/// The greys of densities are tabulated in these steps, up to where all are white.
const GREY_STEP_G_CM3: f64 = 0.01;
const GREYS: usize = 400;

pub struct Viewer<'a> {
    pub views: &'a [View; 3],
    pub bounds_mm: [[f64; 3]; 2],
    /// Whether to smooth the voxels, leave air uncoloured and name the body's directions.
    pub patient: bool,
    /// In g/cm³, drawn in grey under the colours.
    pub density: Option<Map<'a>>,
    /// At least one. The first is a dose, whose voxels are the slices.
    pub maps: &'a [Map<'a>],
    pub structures: &'a [Structure],
}

impl Viewer<'_> {
    pub fn section(&self) -> String {
        let (volumes, structures) = self.pack();
        let thinned: Vec<_> =
            self.all_maps().zip(&volumes).filter(|(_, v)| v.is_thinned).map(|(m, _)| m.name).collect();
        let mut help = "Turn the wheel over a plane or move its slider to go through the slices; click to move the \
                        other two. Values are those of the voxel under the pointer."
            .to_owned();
        if !thinned.is_empty() {
            help += &format!(" To keep the page small, it holds only some of the voxels of: {}.", thinned.join(", "));
        }
        format!(
            "<section id=\"viewer\" hidden><h2>Slices</h2><p class=\"controls\">{help}</p>{}{}{}{}{}</section>\n\
             <script type=\"application/json\" id=\"volumes\">{}</script>\n<script>\n{}</script>\n",
            self.choices(),
            html::row(&self.views.each_ref().map(plane)),
            self.readout(),
            self.maps.iter().map(scale).collect::<String>(),
            self.structure_switches(),
            self.data(&volumes, &structures),
            include_str!("viewer.js"),
        )
    }

    fn all_maps(&self) -> impl Iterator<Item = &Map<'_>> {
        self.maps.iter().chain(&self.density)
    }

    /// The volumes in the order of [`Viewer::all_maps`], then the structures.
    fn pack(&self) -> (Vec<Packed>, Vec<Packed>) {
        let (maps, mut most): (Vec<_>, _) = (self.all_maps().collect(), MOST_VOXELS);
        loop {
            let each = (most / STRUCTURE_SHARE).min(VOLUMES_FOR_STRUCTURES * most / self.structures.len().max(1));
            let volume = |map: &&Map| Packed::new(&map.grid, &map.value, self.bounds_mm, map.finest_step, most);
            let volumes: Vec<_> = maps.par_iter().map(volume).collect();
            let outline = |structure| Packed::of_structure(structure, self.bounds_mm, each);
            let structures: Vec<_> = self.structures.par_iter().map(outline).collect();
            if most == 0 || volumes.iter().chain(&structures).map(Packed::bytes).sum::<usize>() <= MOST_BYTES {
                return (volumes, structures);
            }
            most /= 2;
        }
    }

    fn data(&self, volumes: &[Packed], structures: &[Packed]) -> Value {
        let slices = &self.maps[0].grid;
        let ranges = voxels_within(slices, self.bounds_mm);
        let view = |view: &View| {
            let normal = view.axes[2];
            json!({
                "axes": view.axes,
                "spans_mm": [Some(view.frame.x.span), view.frame.y.as_ref().map(|axis| axis.span)],
                "size": view.frame.size,
                "at_mm": view.at_mm,
                "first_mm": slices.centre_mm([ranges[normal].start; 3])[normal],
                "step_mm": slices.spacing_mm[normal],
                "count": ranges[normal].len().max(1),
            })
        };
        let map = |(map, volume): (&Map, &Packed)| {
            let (span, colours) = (map.scale.axis.span, map.scale.colours());
            json!({ "volume": volume, "span": span, "colours": colours, "coloured_from": map.coloured_from })
        };
        let structure = |(structure, volume): (&Structure, &Packed)| json!({ "volume": volume, "colour": colour::css(structure.colour) });
        let grey = |i: usize| (255.0 * brightness(i as f64 * GREY_STEP_G_CM3, self.patient)).min(255.0) as u8;
        json!({
            "patient": self.patient,
            "air_g_cm3": AIR_G_CM3,
            "isodose_shares": ISODOSE_LEVELS,
            "greys": { "step_g_cm3": GREY_STEP_G_CM3, "levels": (0..GREYS).map(grey).collect::<Vec<_>>() },
            "views": self.views.each_ref().map(view),
            "maps": self.maps.iter().zip(volumes).map(map).collect::<Vec<_>>(),
            "density": volumes.get(self.maps.len()),
            "structures": self.structures.iter().zip(structures).map(structure).collect::<Vec<_>>(),
        })
    }

    fn choices(&self) -> String {
        let choice = |(index, map): (usize, &Map)| {
            let checked = if index == 0 { " checked" } else { "" };
            format!(
                "<label><input type=\"radio\" name=\"map\" autocomplete=\"off\"{checked}>{}</label>",
                escape(map.name)
            )
        };
        format!(
            "<div class=\"controls choices\"><div role=\"radiogroup\" aria-label=\"Quantity\">{}</div>\
             <label>Colour<input type=\"range\" id=\"opacity\" value=\"{}\"></label>\
             <label><input type=\"checkbox\" id=\"isodoses\" checked>50 and 90 % lines</label></div>",
            self.maps.iter().enumerate().map(choice).collect::<String>(),
            if self.patient { 62 } else { 92 },
        )
    }

    fn readout(&self) -> String {
        let entry = |name: &str, unit: &str, attributes: &str| {
            let unit = if unit.is_empty() { String::new() } else { format!(" ({unit})") };
            format!("<div><dt>{}</dt><dd {attributes}></dd></div>", escape(&format!("{name}{unit}")))
        };
        let value = |map: &Map| {
            let unit = if map.scale.axis.unit.starts_with('%') { "%" } else { &map.scale.axis.unit };
            entry(map.name, unit, &format!("data-absent=\"{}\"", escape(&map.absent)))
        };
        format!(
            "<dl class=\"readout\">{}{}{}</dl>",
            entry("x, y, z", "mm", "id=\"position\""),
            self.all_maps().map(value).collect::<String>(),
            if self.structures.is_empty() { String::new() } else { entry("Inside", "", "id=\"inside\"") },
        )
    }

    fn structure_switches(&self) -> String {
        let switch = |structure: &Structure| {
            let key = html::key(&structure.name, &colour::css(structure.colour), false);
            format!("<label><input type=\"checkbox\" checked>{key}</label>")
        };
        match self.structures.iter().map(switch).collect::<String>() {
            none if none.is_empty() => none,
            switches => format!(
                "<div class=\"choices\" id=\"structures\"><button class=\"controls\" value=\"all\">All</button>\
                 <button class=\"controls\" value=\"none\">None</button>{switches}</div>"
            ),
        }
    }
}

/// The axes, with a canvas over the area inside them.
fn plane(view: &View) -> String {
    let axis = AXIS_NAMES[view.axes[2]];
    format!(
        "<figure class=\"plane\"><h3>{}{axis} = <span></span> mm</h3><div>{}<canvas style=\"{}\"></canvas></div>\
         <input class=\"controls\" type=\"range\" aria-label=\"Slice along {axis}\"></figure>",
        view.name,
        view.frame.svg(""),
        view.frame.inset(),
    )
}

fn scale(map: &Map) -> String {
    format!("<div class=\"scale\">{}{}</div>", map.scale.bar(), html::paragraph(&map.caption))
}
