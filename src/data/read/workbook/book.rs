//! What a workbook's sheets share. Its parts may have any names, and are found by the links between them.

use std::collections::HashMap;

use super::dates;
use super::xml::{Tag, Xml, decoded};
use crate::data::read::archive::Archive;
use crate::data::read::damaged;
use crate::error::Result;

pub(super) struct SheetEntry {
    pub name: String,
    pub part: String,
    pub is_visible: bool,
}

#[derive(Default)]
pub(super) struct Book {
    /// The sheets that have cells, and so no charts.
    pub sheets: Vec<SheetEntry>,
    pub strings: Vec<String>,
    /// For each style, whether it shows a number as a date.
    pub date_styles: Vec<bool>,
    pub counts_from_1904: bool,
    /// Whether its writer left the formulas for a spreadsheet program to calculate.
    pub awaits_calculation: bool,
}

/// The name of the part that lists the sheets, if the archive is a workbook.
pub(in crate::data::read) fn main_part(archive: &Archive) -> Result<Option<String>> {
    let linked = links(archive, "")?.into_iter().find(|link| link.kind == "officeDocument").map(|link| link.part);
    let mut candidates =
        linked.into_iter().chain(part_of_type(archive, ".main+xml")?).chain(["xl/workbook.xml".into()]);
    Ok(candidates.find(|part| archive.has(part)))
}

impl Book {
    pub fn read(archive: &Archive, main_part: &str) -> Result<Self> {
        let links = links(archive, main_part)?;
        let mut book = Self::default();
        let mut listed = Vec::new();
        each_tag(archive, main_part, |tag| match tag.name() {
            "sheet" => {
                let Some(link) = links.iter().find(|link| tag.get("id").is_some_and(|id| id == link.id)) else {
                    return;
                };
                if link.kind == "worksheet" {
                    let name = tag.get("name").unwrap_or_default().into_owned();
                    let is_visible = tag.get("state").is_none_or(|state| state == "visible");
                    listed.push(SheetEntry { name, part: link.part.clone(), is_visible });
                }
            }
            "workbookPr" => book.counts_from_1904 |= tag.is_set("date1904"),
            "calcPr" => {
                let is_saved_stale = tag.get("calcMode").is_some_and(|mode| mode == "manual")
                    && tag.get("calcOnSave").is_some()
                    && !tag.is_set("calcOnSave");
                book.awaits_calculation = tag.is_set("fullCalcOnLoad") || is_saved_stale;
            }
            _ => {}
        })?;
        book.sheets = listed.into_iter().filter(|sheet| archive.has(&sheet.part)).collect();
        if book.sheets.is_empty() {
            return Err(damaged("the workbook has no sheet of cells"));
        }

        let shared_part = |kind: &str| -> Result<Option<String>> {
            let linked = links.iter().find(|link| link.kind == kind).map(|link| link.part.clone());
            let typed = part_of_type(archive, &format!(".{kind}+xml"))?;
            let usual = resolved(main_part, &format!("{kind}.xml"));
            Ok(linked.into_iter().chain(typed).chain([usual]).find(|part| archive.has(part)))
        };
        if let Some(part) = shared_part("sharedStrings")? {
            book.strings = strings(&decoded(&archive.unpack(&part)?))?;
        }
        if let Some(part) = shared_part("styles")? {
            book.date_styles = date_styles(&decoded(&archive.unpack(&part)?))?;
        }
        Ok(book)
    }
}

struct Link {
    id: String,
    /// The last word of its type, such as `worksheet`.
    kind: String,
    part: String,
}

/// The links from a part. The empty name stands for the archive itself.
fn links(archive: &Archive, from: &str) -> Result<Vec<Link>> {
    let name = from.rsplit('/').next().unwrap_or(from);
    let mut links = Vec::new();
    each_tag(archive, &resolved(from, &format!("_rels/{name}.rels")), |tag| {
        if let (Some(kind), Some(target)) = (tag.get("Type"), tag.get("Target")) {
            links.push(Link {
                id: tag.get("Id").unwrap_or_default().into_owned(),
                kind: kind.rsplit('/').next().unwrap_or_default().to_string(),
                part: resolved(from, &target),
            });
        }
    })?;
    Ok(links)
}

/// The first part whose declared type has this ending.
fn part_of_type(archive: &Archive, ending: &str) -> Result<Option<String>> {
    let mut found = None;
    each_tag(archive, "[Content_Types].xml", |tag| {
        if found.is_none() && tag.get("ContentType").is_some_and(|kind| kind.ends_with(ending)) {
            found = tag.get("PartName").map(|name| resolved("", &name));
        }
    })?;
    Ok(found)
}

/// The full name of `target`, as the part `from` names it.
fn resolved(from: &str, target: &str) -> String {
    let mut path: Vec<&str> = if target.starts_with('/') { Vec::new() } else { from.split('/').collect() };
    path.pop();
    for step in target.split(['/', '\\']) {
        match step {
            "" | "." => {}
            ".." => drop(path.pop()),
            _ => path.push(step),
        }
    }
    path.join("/")
}

/// A part that is absent has no tags.
fn each_tag(archive: &Archive, part: &str, mut visit: impl FnMut(&Tag)) -> Result<()> {
    if !archive.has(part) {
        return Ok(());
    }
    Xml::new(&decoded(&archive.unpack(part)?))?.descendants(|tag| visit(&tag))
}

fn strings(text: &str) -> Result<Vec<String>> {
    let mut xml = Xml::new(text)?;
    let mut strings = Vec::new();
    while let Some(tag) = xml.child()? {
        if tag.name() == "si" {
            strings.push(xml.rich_text()?);
        } else {
            xml.skip()?;
        }
    }
    Ok(strings)
}

fn date_styles(text: &str) -> Result<Vec<bool>> {
    let mut xml = Xml::new(text)?;
    let mut own_formats = HashMap::new();
    let mut format_ids = Vec::new();
    while let Some(section) = xml.child()? {
        xml.descendants(|tag| {
            let id = || tag.get("numFmtId").unwrap_or_default().into_owned();
            match (section.name(), tag.name()) {
                ("numFmts", "numFmt") => {
                    own_formats.insert(id(), dates::is_date_format(&tag.get("formatCode").unwrap_or_default()));
                }
                ("cellXfs", "xf") => format_ids.push(id()),
                _ => {}
            }
        })?;
    }
    Ok(format_ids.iter().map(|id| own_formats.get(id).copied().unwrap_or_else(|| dates::is_date_id(id))).collect())
}
