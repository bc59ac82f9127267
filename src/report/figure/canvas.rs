//! Draws panels of plain shapes as SVG and as PDF. It knows nothing of studies.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::Axis;
use super::pdf::Page;
use crate::report::math::tag_subscripts;
use crate::report::table::width;
use crate::report::text::{shortened, shown};

/// The backend has whole coordinates, so it draws this many times larger than the picture is shown.
const SCALE: i32 = 4;
const PANEL: (i32, i32) = (370, 270);
const LONE_PANEL: (i32, i32) = (620, 380);
const LINE: i32 = 17;
/// An ample width of a character, in units of the font's size.
const CHARACTER: f64 = 0.56;
const LABEL_CHARACTERS: usize = 24;

pub(super) const INK: RGBColor = RGBColor(27, 31, 35);
pub(super) const GREY: RGBColor = RGBColor(110, 117, 124);
const GRID: RGBColor = RGBColor(232, 234, 237);
/// Okabe and Ito's colours, which stay apart in every common colour blindness. Their yellow is too pale.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
];
/// The corners of each marker, in half pixels. They tell lines apart in grey print too.
const MARKERS: [&[(i32, i32)]; 5] = [
    &[(7, 0), (6, 4), (4, 6), (0, 7), (-4, 6), (-6, 4), (-7, 0), (-6, -4), (-4, -6), (0, -7), (4, -6), (6, -4)],
    &[(0, -9), (8, 6), (-8, 6)],
    &[(-6, -6), (6, -6), (6, 6), (-6, 6)],
    &[(0, -9), (8, 0), (0, 9), (-8, 0)],
    &[(0, 9), (8, -6), (-8, -6)],
];
/// Each of this many styles has its own pair of colour and marker.
pub(super) const STYLES: usize = COLOURS.len() * MARKERS.len();

pub(super) fn colour(style: usize) -> RGBColor {
    COLOURS[style % COLOURS.len()]
}

/// The style with the given colour and marker, if there are that many of each.
pub(super) fn style_of(colour: usize, marker: usize) -> Option<usize> {
    (0..STYLES).find(|style| (style % COLOURS.len(), style % MARKERS.len()) == (colour, marker))
}

pub(super) type Point = (f64, f64);

pub(super) enum Shape {
    Line(Vec<Point>, RGBAColor, f64),
    Area(Vec<Point>, RGBAColor),
    /// In one of the [`STYLES`].
    Marker(Point, usize),
    /// A dashed line for reference.
    Guide(Point, Point),
    Text(Point, String, RGBColor, HPos),
}

pub(super) struct Panel {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub shapes: Vec<Shape>,
}

/// An entry of the legend.
#[derive(Clone)]
pub(super) enum Symbol {
    Marker(usize),
    Swatch(RGBColor),
}

/// What a figure shows, before it is drawn.
#[derive(Default)]
pub(super) struct Picture {
    pub title: String,
    pub legend: Vec<(Symbol, String)>,
    pub panels: Vec<Panel>,
    /// How to read it, in small print at the foot.
    pub caption: String,
}

/// A longer title or caption is cut.
const TITLE_LINES: usize = 4;
const CAPTION_LINES: usize = 40;

type Area<B> = DrawingArea<B, Shift>;

trait Backend: DrawingBackend<ErrorType = std::io::Error> {}
impl<B: DrawingBackend<ErrorType = std::io::Error>> Backend for B {}

type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

fn font(size: f64, colour: RGBColor, across: HPos) -> TextStyle<'static> {
    // The backend divides a font's size by 1.24.
    let font = ("Helvetica, Arial, sans-serif", size * 1.24 * f64::from(SCALE)).into_font();
    font.color(&colour).pos(Pos::new(across, VPos::Center))
}

fn extent(text: &str, size: f64) -> i32 {
    (width(text) as f64 * size * CHARACTER).ceil() as i32
}

fn fitted(text: &str, size: f64, room: i32) -> String {
    shortened(&shown(text), (f64::from(room) / (size * CHARACTER)) as usize)
}

/// Breaks text between words into at most four lines.
fn wrapped(text: &str, size: f64, room: i32, most_lines: usize) -> Vec<String> {
    let mut lines: Vec<String> = Vec::new();
    for word in shown(text).split_whitespace() {
        let is_full = lines.len() == most_lines;
        match lines.last_mut() {
            Some(line) if is_full || extent(line, size) + extent(word, size) + 8 <= room => {
                *line += &format!(" {word}")
            }
            _ => lines.push(word.to_string()),
        }
    }
    lines.iter().map(|line| fitted(line, size, room)).collect()
}

fn write(area: &Area<impl Backend>, text: &str, (x, y): (i32, i32), style: &TextStyle) -> Drawn {
    if text.is_empty() { Ok(()) } else { area.draw_text(text, style, (x * SCALE, y * SCALE)) }
}

fn marker(style: usize) -> Polygon<(i32, i32)> {
    let corners = MARKERS[style % MARKERS.len()].iter().map(|(x, y)| (x * SCALE / 2, y * SCALE / 2));
    Polygon::new(corners.collect::<Vec<_>>(), colour(style).filled())
}

fn stroke(colour: RGBAColor, thickness: f64) -> ShapeStyle {
    colour.stroke_width((thickness * f64::from(SCALE)).round() as u32)
}

/// Where the parts of a picture go.
struct Sheet<'a> {
    title: Vec<String>,
    legend: Vec<(&'a Symbol, String, (i32, i32))>,
    panels: &'a [Panel],
    caption: Vec<String>,
    /// The rows and columns of panels, and the size of each.
    grid: (usize, usize),
    size: (i32, i32),
    /// Where the panels begin and end, and the height of the whole.
    top: i32,
    bottom: i32,
    height: i32,
}

impl Picture {
    /// Draws some of the panels under `title`, with the legend and the caption, as SVG and as PDF.
    pub fn draw(&self, title: &str, panels: &[Panel]) -> Result<(String, Vec<u8>), String> {
        let columns = match panels.len() {
            0 | 1 => 1,
            2 | 4 => 2,
            _ => 3,
        };
        let rows = panels.len().div_ceil(columns);
        let size = if columns == 1 { LONE_PANEL } else { PANEL };
        let full = size.0 * columns as i32;
        let title = wrapped(title, 15.0, full - 20, TITLE_LINES);
        let caption = wrapped(&self.caption, 11.0, full - 20, CAPTION_LINES);
        let mut place = (10, 14 + 20 * title.len() as i32);
        let mut legend = Vec::new();
        for (symbol, label) in &self.legend {
            let label = fitted(label, 12.0, full - 60);
            let length = 34 + extent(&label, 12.0);
            if place.0 > 10 && place.0 + length > full {
                place = (10, place.1 + LINE);
            }
            legend.push((symbol, label, place));
            place.0 += length;
        }
        let top = place.1 + if legend.is_empty() { -8 } else { 12 };
        let bottom = top + size.1 * rows as i32;
        let height = bottom + 8 + 15 * caption.len() as i32;

        let sheet = Sheet { title, legend, panels, caption, grid: (rows.max(1), columns), size, top, bottom, height };
        let drawn = ((full * SCALE) as u32, (height * SCALE) as u32);
        let mut svg = String::new();
        sheet.draw(&SVGBackend::with_string(&mut svg, drawn).into_drawing_area()).map_err(|error| error.to_string())?;
        let sized = |(width, height): (u32, u32)| format!("<svg width=\"{width}\" height=\"{height}\"");
        let svg = svg.replacen(&sized(drawn), &sized((full as u32, height as u32)), 1);
        let svg = tag_subscripts(&svg, "<tspan baseline-shift=\"sub\" font-size=\"70%\">", "</tspan>");

        // A pixel is three quarters of a point.
        let mut page = Page::new(drawn, 0.75 / SCALE as f32);
        sheet.draw(&(&mut page).into_drawing_area()).map_err(|error| error.to_string())?;
        Ok((svg, page.finish()))
    }
}

impl Sheet<'_> {
    fn draw(&self, root: &Area<impl Backend>) -> Drawn {
        let Self { ref title, ref legend, panels, ref caption, grid, size, top, bottom, height } = *self;
        root.fill(&WHITE)?;
        for (line, y) in title.iter().zip((14..).step_by(20)) {
            write(root, line, (10, y), &font(15.0, INK, HPos::Left))?;
        }
        for (symbol, label, (x, y)) in legend {
            let origin = EmptyElement::at(((x + 8) * SCALE, y * SCALE));
            match symbol {
                Symbol::Marker(style) => root.draw(&(origin + marker(*style)))?,
                Symbol::Swatch(colour) => {
                    root.draw(
                        &(origin + Rectangle::new([(-7 * SCALE, -5 * SCALE), (7 * SCALE, 5 * SCALE)], colour.filled())),
                    )?;
                }
            }
            write(root, label, (x + 20, *y), &font(12.0, INK, HPos::Left))?;
        }
        let grid = root.margin(top * SCALE, (height - bottom) * SCALE, 0, 0).split_evenly(grid);
        let room = Room::of(panels, size);
        panels.iter().zip(&grid).try_for_each(|(panel, area)| panel.draw(area, size, &room))?;
        for (line, y) in caption.iter().zip((bottom + 8..).step_by(15)) {
            write(root, line, (10, y), &font(11.0, GREY, HPos::Left))?;
        }
        root.present()
    }
}

/// The space around the plots of a picture. It is the same for all, so that they line up.
struct Room {
    top: i32,
    left: i32,
    bottom: i32,
    /// Whether the labels along the bottom are too long to stand side by side.
    upright: bool,
}

impl Room {
    fn of(panels: &[Panel], size: (i32, i32)) -> Self {
        let longest = |axis: &Axis| {
            axis.ticks
                .iter()
                .map(|(_, label)| extent(&shortened(&shown(label), LABEL_CHARACTERS), 11.0))
                .max()
                .unwrap_or(0)
        };
        let most = |of: &dyn Fn(&Panel) -> i32| panels.iter().map(of).max().unwrap_or(0);
        let left = 30 + most(&|panel| longest(&panel.y));
        let upright = most(&|panel| longest(&panel.x) * panel.x.ticks.len() as i32) > size.0 - left - 16;
        let top = 10 + 15 * most(&|panel| wrapped(&panel.title, 12.0, size.0 - left, TITLE_LINES).len() as i32);
        Self {
            top,
            left,
            bottom: 30 + if upright { most(&|panel| longest(&panel.x)).min(size.1 / 3) } else { 14 },
            upright,
        }
    }
}

impl Panel {
    fn draw(&self, area: &Area<impl Backend>, size: (i32, i32), room: &Room) -> Drawn {
        let right = size.0 - 16;
        let foot = size.1 - room.bottom;
        let middle = ((room.left + right) / 2, (room.top + foot) / 2);
        let lines = wrapped(&self.title, 12.0, size.0 - room.left, TITLE_LINES);
        for (line, rise) in lines.iter().rev().zip((10..).step_by(15)) {
            write(area, line, (middle.0, room.top - rise), &font(12.0, INK, HPos::Center))?;
        }
        let centred = font(12.0, INK, HPos::Center);
        let upright = FontTransform::Rotate270;
        write(area, &fitted(&self.x.title, 12.0, right - room.left), (middle.0, size.1 - 15), &centred)?;
        write(area, &fitted(&self.y.title, 12.0, size.1 - 20), (12, middle.1), &centred.transform(upright.clone()))?;

        let plot = area.margin(room.top * SCALE, room.bottom * SCALE, room.left * SCALE, 16 * SCALE);
        let mut chart = ChartBuilder::on(&plot).build_cartesian_2d(self.x.clone(), self.y.clone())?;
        chart.configure_mesh().bold_line_style(stroke(GRID.into(), 1.0)).draw()?;
        let plot = chart.plotting_area();
        let corner = (self.x.lower, self.y.lower);
        let label = |point: Point, text: String, (x, y): (i32, i32), style: TextStyle<'static>| {
            plot.draw(&(EmptyElement::at(point) + Text::new(text, (x * SCALE, y * SCALE), style)))
        };
        for (x, text) in &self.x.ticks {
            match room.upright {
                true => label(
                    (*x, corner.1),
                    fitted(text, 11.0, room.bottom - 28),
                    (0, 5),
                    font(11.0, INK, HPos::Right).transform(upright.clone()),
                )?,
                false => label(
                    (*x, corner.1),
                    shortened(&shown(text), LABEL_CHARACTERS),
                    (0, 12),
                    font(11.0, INK, HPos::Center),
                )?,
            }
        }
        for (y, text) in &self.y.ticks {
            label((corner.0, *y), shortened(&shown(text), LABEL_CHARACTERS), (-5, 0), font(11.0, INK, HPos::Right))?;
        }
        for shape in &self.shapes {
            match shape {
                Shape::Line(points, colour, thickness) => {
                    plot.draw(&PathElement::new(&points[..], stroke(*colour, *thickness)))?
                }
                Shape::Area(points, colour) => plot.draw(&Polygon::new(&points[..], colour.filled()))?,
                Shape::Marker(point, style) => plot.draw(&(EmptyElement::at(*point) + marker(*style)))?,
                Shape::Guide(from, to) => {
                    let dashes = [*from, *to].into_iter();
                    plot.draw(&plotters::element::DashedPathElement::new(
                        dashes,
                        5 * SCALE,
                        4 * SCALE,
                        stroke(INK.mix(0.7), 1.0),
                    ))?;
                }
                Shape::Text(point, text, colour, across) => {
                    label(*point, shown(text), (0, 0), font(10.5, *colour, *across))?
                }
            }
        }
        let frame = [(corner.0, self.y.upper), corner, (self.x.upper, corner.1)];
        plot.draw(&PathElement::new(frame, stroke(GREY.into(), 1.0)))
    }

    pub fn guide_at_x(&mut self, x: f64) {
        self.shapes.push(Shape::Guide((x, self.y.lower), (x, self.y.upper)));
    }

    pub fn guide_at_y(&mut self, y: f64) {
        self.shapes.push(Shape::Guide((self.x.lower, y), (self.x.upper, y)));
    }
}

pub(super) fn rectangle((left, bottom): Point, (right, top): Point, colour: RGBAColor) -> Shape {
    Shape::Area(vec![(left, bottom), (right, bottom), (right, top), (left, top)], colour)
}
