//! A page of PDF for `plotters` to draw on.

use std::io::{self, Write};

use indexmap::IndexSet;
use pdf_writer::types::LineJoinStyle;
use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str, TextStr};
use plotters_backend::text_anchor::HPos;
use plotters_backend::{
    BackendColor, BackendCoord, BackendStyle, BackendTextStyle, DrawingBackend, DrawingErrorKind, FontTransform,
};

use super::glyphs::{self, FONTS};

const PRODUCER: &str = "simetrics";

/// Whether a file was drawn here. One that a user has saved from another program names that program.
pub(super) fn is_signed(file: &[u8]) -> bool {
    let signature = format!("/Producer ({PRODUCER})");
    file.starts_with(b"%PDF") && file.windows(signature.len()).any(|part| part == signature.as_bytes())
}

pub(super) struct Page {
    size: (u32, u32),
    /// The points in a unit of drawing.
    unit: f32,
    content: Content,
    /// The opacities that are used, in hundredths.
    opacities: IndexSet<u8>,
}

impl Page {
    pub fn new(size: (u32, u32), unit: f32) -> Self {
        let mut content = Content::new();
        // PDF measures upwards from the foot of the page.
        content.transform([unit, 0.0, 0.0, -unit, 0.0, unit * size.1 as f32]).set_line_join(LineJoinStyle::RoundJoin);
        Self { size, unit, content, opacities: IndexSet::new() }
    }

    pub fn finish(self) -> Vec<u8> {
        let [catalog, pages, page, stream, about] = [1, 2, 3, 4, 5].map(Ref::new);
        let font_at = |place: usize| Ref::new(6 + place as i32);
        let opacity_at = |place: usize| font_at(FONTS.len() + place);
        let mut pdf = Pdf::new();
        // pdflatex warns of a figure that is of a later version than its own output.
        pdf.set_version(1, 4);
        pdf.document_info(about).producer(TextStr(PRODUCER));
        pdf.catalog(catalog).pages(pages);
        pdf.pages(pages).kids([page]).count(1);

        let mut sheet = pdf.page(page);
        let [width, height] = [self.size.0, self.size.1].map(|length| self.unit * length as f32);
        sheet.parent(pages).contents(stream).media_box(Rect::new(0.0, 0.0, width, height));
        let mut resources = sheet.resources();
        resources.fonts().pairs(FONTS.iter().enumerate().map(|(i, name)| (Name(name.as_bytes()), font_at(i))));
        let names: Vec<String> = self.opacities.iter().map(|opacity| format!("A{opacity}")).collect();
        resources
            .ext_g_states()
            .pairs(names.iter().enumerate().map(|(i, name)| (Name(name.as_bytes()), opacity_at(i))));
        resources.finish();
        sheet.finish();

        pdf.type1_font(font_at(0)).base_font(Name(FONTS[0].as_bytes())).encoding_predefined(Name(b"WinAnsiEncoding"));
        pdf.type1_font(font_at(1)).base_font(Name(FONTS[1].as_bytes()));
        for (place, &opacity) in self.opacities.iter().enumerate() {
            let alpha = f32::from(opacity) / 100.0;
            pdf.ext_graphics(opacity_at(place)).stroking_alpha(alpha).non_stroking_alpha(alpha);
        }
        let content = self.content.finish();
        let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        match encoder.write_all(&content).and_then(|()| encoder.finish()) {
            Ok(packed) => pdf.stream(stream, &packed).filter(Filter::FlateDecode).finish(),
            Err(_) => pdf.stream(stream, &content).finish(),
        }
        pdf.finish()
    }

    fn set_colour(&mut self, colour: BackendColor) {
        let opacity = (100.0 * colour.alpha).round() as u8;
        self.opacities.insert(opacity);
        let [red, green, blue] = [colour.rgb.0, colour.rgb.1, colour.rgb.2].map(|part| f32::from(part) / 255.0);
        self.content.set_parameters(Name(format!("A{opacity}").as_bytes()));
        self.content.set_fill_rgb(red, green, blue).set_stroke_rgb(red, green, blue);
    }

    fn shape(&mut self, points: impl IntoIterator<Item = BackendCoord>, style: &impl BackendStyle, is_filled: bool) {
        let points: Vec<BackendCoord> = points.into_iter().collect();
        let Some((first, others)) = points.split_first().filter(|_| style.color().alpha > 0.0) else { return };
        self.set_colour(style.color());
        self.content.set_line_width(style.stroke_width() as f32).move_to(first.0 as f32, first.1 as f32);
        for &(x, y) in others {
            self.content.line_to(x as f32, y as f32);
        }
        match is_filled {
            true => self.content.fill_nonzero(),
            false => self.content.stroke(),
        };
    }
}

type Drawn = Result<(), DrawingErrorKind<io::Error>>;

impl DrawingBackend for &mut Page {
    type ErrorType = io::Error;

    fn get_size(&self) -> (u32, u32) {
        self.size
    }

    fn ensure_prepared(&mut self) -> Drawn {
        Ok(())
    }

    fn present(&mut self) -> Drawn {
        Ok(())
    }

    fn draw_pixel(&mut self, (x, y): BackendCoord, colour: BackendColor) -> Drawn {
        self.draw_rect((x, y), (x + 1, y + 1), &colour, true)
    }

    fn draw_line<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S) -> Drawn {
        self.draw_path([from, to], style)
    }

    fn draw_rect<S: BackendStyle>(&mut self, from: BackendCoord, to: BackendCoord, style: &S, fill: bool) -> Drawn {
        self.shape([from, (to.0, from.1), to, (from.0, to.1), from], style, fill);
        Ok(())
    }

    fn draw_path<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, path: I, style: &S) -> Drawn {
        self.shape(path, style, false);
        Ok(())
    }

    fn fill_polygon<S: BackendStyle, I: IntoIterator<Item = BackendCoord>>(&mut self, corners: I, style: &S) -> Drawn {
        self.shape(corners, style, true);
        Ok(())
    }

    /// The figures centre every text on its height, and turn it only upright.
    fn draw_text<S: BackendTextStyle>(&mut self, text: &str, style: &S, (x, y): BackendCoord) -> Drawn {
        // The SVG backend divides a font's size by this too.
        let size = style.size() as f32 / 1.24;
        let (runs, width) = glyphs::lay_out(text);
        let start = match style.anchor().h_pos {
            HPos::Left => 0.0,
            HPos::Center => -width / 2.0,
            HPos::Right => -width,
        };
        let (along, up) = match style.transform() {
            FontTransform::Rotate270 => ([0.0, -1.0], [-1.0, 0.0]),
            _ => ([1.0, 0.0], [0.0, -1.0]),
        };
        self.set_colour(style.color());
        self.content.begin_text();
        for run in runs {
            let place = |axis: usize| size * ((start + run.start) * along[axis] + (run.rise - 0.3) * up[axis]);
            self.content.set_font(Name(FONTS[run.font].as_bytes()), size * run.scale);
            self.content.set_text_matrix([along[0], along[1], up[0], up[1], x as f32 + place(0), y as f32 + place(1)]);
            self.content.show(Str(&run.codes));
        }
        self.content.end_text();
        Ok(())
    }
}
