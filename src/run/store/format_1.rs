//! Runs of format 1, whose journals know a record only by its position in their one study.
//!
//! Each position gets a provisional id, which is enough to show the run. Once a study is at hand to build its kinds,
//! the real ids are worked out and kept as aliases. The journal is never rewritten for this, so the whole migration is
//! the one step in which a new manifest takes its name.

use indexmap::IndexMap;

use super::journal::Line;
use super::manifest::Named;
use super::{FitId, Manifest};
use crate::study::{FirstStudy, Id, Identity, Study};

/// The provisional ids of a study, by design and slot. Any directory that ran it gives the same.
fn provisional_ids(first: &FirstStudy) -> Vec<Vec<Id>> {
    let id = |design: usize, slot: usize| Id::of(&format!("format 1 {} {design} {slot}", first.fingerprint));
    let designs = first.layout.slots.iter().enumerate();
    designs.map(|(design, &slots)| (0..slots).map(|slot| id(design, slot)).collect()).collect()
}

/// From the words of a journal's line to the id that its record goes by.
#[derive(Default)]
pub(super) struct Translation {
    by_position: Vec<Vec<Id>>,
    aliases: IndexMap<Id, Id>,
}

impl Translation {
    pub fn of(manifest: &Manifest) -> Self {
        let by_position = manifest.format_1.as_ref().map(provisional_ids).unwrap_or_default();
        Self { by_position, aliases: manifest.aliases.clone() }
    }

    pub fn id_of(&self, line: &Line) -> Option<FitId> {
        let FitId { design, method } = line.id().or_else(|| self.at_position(line))?;
        let real = |id: Id| self.aliases.get(&id).copied().unwrap_or(id);
        Some(FitId { design: real(design), method: method.map(real) })
    }

    fn at_position(&self, line: &Line) -> Option<FitId> {
        let ids = self.by_position.get(line.design.parse::<usize>().ok()?)?;
        let slot: usize = line.method.parse().ok()?;
        let id = *ids.get(slot)?;
        Some(FitId { design: ids[0], method: (slot > 0).then_some(id) })
    }
}

impl Manifest {
    /// Fills in what a manifest of format 1 lacks.
    pub(super) fn upgrade(&mut self) {
        let first = FirstStudy {
            study: self.study.clone(),
            inputs: self.inputs.clone(),
            fingerprint: self.fingerprint.clone(),
            layout: self.layout.clone(),
            command: self.command.clone(),
        };
        self.ids = provisional_ids(&first);
        // The kinds serve only in messages, so one that a sweep sets may go unknown.
        let study = &first.study;
        let kinds = |name: &str, slot: usize| match slot {
            0 => study["dgp"]["kind"].as_str(),
            _ => study["method"][name]["kind"].as_str().or(study["model"]["kind"].as_str()),
        };
        self.catalogue = self.catalogue_by(|_, slot, name| Identity {
            kind: kinds(name, slot).unwrap_or_default().to_string(),
            revision: Identity::FIRST_REVISION,
            depends_on: serde_json::Value::Null,
        });
        self.format_1 = Some(first);
    }

    /// Gives real ids to the fits of format 1 here, as far as `other` or `study` can tell them.
    pub(super) fn identify(&mut self, other: &Self, study: Option<&Study>) {
        for (&provisional, &real) in &other.aliases {
            self.add_alias(provisional, real, other.catalogue.get(&real).map(|named| &named.identity));
        }
        if let Some(first) = self.format_1.clone().filter(|_| !self.is_foreign()) {
            let ids = provisional_ids(&first);
            if ids.iter().flatten().any(|id| !self.aliases.contains_key(id)) {
                let identities = other.identities_if_of(&first).or_else(|| Some(study?.identify(&first)));
                for ((design, slot), identity) in identities.unwrap_or_default() {
                    let identity = identity.at_revision(Identity::FIRST_REVISION);
                    self.add_alias(ids[design][slot], identity.id(), Some(&identity));
                }
            }
        }
        for id in self.ids.iter_mut().flatten() {
            *id = self.aliases.get(id).copied().unwrap_or(*id);
        }
    }

    fn add_alias(&mut self, provisional: Id, real: Id, identity: Option<&Identity>) {
        self.aliases.entry(provisional).or_insert(real);
        if let Some(Named { name, identity: unknown }) = self.catalogue.swap_remove(&provisional) {
            self.catalogue.entry(real).or_insert(Named { name, identity: identity.cloned().unwrap_or(unknown) });
        }
    }

    /// If this is the very study of `first`, the identity at each of its designs and slots. It needs no files.
    fn identities_if_of(&self, first: &FirstStudy) -> Option<IndexMap<(usize, usize), Identity>> {
        if self.fingerprint != first.fingerprint || self.study != first.study || !self.layout.has_rows_of(&first.layout)
        {
            return None;
        }
        let mut identities = IndexMap::new();
        for (now, then) in self.layout.scenarios.iter().zip(&first.layout.scenarios) {
            for (&slot, &old_slot) in now.methods.values().zip(then.methods.values()) {
                let identity = &self.catalogue.get(&self.ids[now.design][slot])?.identity;
                if identity.depends_on.is_null() {
                    return None;
                }
                identities.entry((then.design, old_slot)).or_insert_with(|| identity.clone());
            }
        }
        Some(identities)
    }
}
