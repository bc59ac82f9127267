//! A figure of curves that come from no run.

use plotters::style::Color;

use super::axis::Axis;
use super::canvas::{Panel, Picture, Shape, Symbol, colour};
use crate::error::{Error, Result};

/// One panel of named `curves` as SVG. `axes` are the titles of x, which is logarithmic, and of y.
pub(crate) fn draw_curves(title: &str, axes: [&str; 2], curves: Vec<(String, Vec<(f64, f64)>)>) -> Result<String> {
    let points = || curves.iter().flat_map(|(_, points)| points);
    let x = Axis::numeric(axes[0], points().map(|point| point.0), true);
    let y = Axis::numeric(axes[1], points().map(|point| point.1), false);
    let mut picture = Picture::default();
    let mut shapes = Vec::new();
    for (style, (name, points)) in curves.into_iter().enumerate() {
        picture.legend.push((Symbol::Marker(style), name));
        let last = points.last().copied();
        shapes.push(Shape::Line(points, colour(style).mix(0.8), 1.2));
        shapes.extend(last.map(|point| Shape::Marker(point, style)));
    }
    let drawn = picture.draw(title, &[Panel { title: String::new(), x, y, shapes }]);
    let (svg, _) = drawn.map_err(|cause| Error::other(format!("cannot draw `{title}`: {cause}")))?;
    Ok(svg)
}
