//! The names of the nonlinear parameters, some of which exist only if a study names them.

use crate::data::Groups;
use crate::demand::market::{Element, Nests};
use crate::error::{Error, Result};
use crate::formula::compact;

/// One element of θ, as a study names it.
pub(crate) struct Nonlinear {
    pub element: Element,
    /// The name of its random term, or nothing.
    pub term: String,
    /// The demographic of a π, the earlier term of a σ below the diagonal, the nest of a ρ, or nothing.
    pub partner: String,
}

impl Nonlinear {
    pub fn name(&self) -> String {
        let parts = [self.element.prefix(), &self.term, &self.partner];
        parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(".")
    }
}

/// The parameters to which a study gives a start or a value.
#[derive(Default)]
pub(crate) struct Named {
    pub all: Vec<String>,
    /// Those that a method holds at zero.
    pub zero: Vec<String>,
}

fn lists(names: &[String], name: &str) -> bool {
    names.iter().any(|listed| listed == name || compact(listed) == name)
}

impl Named {
    pub fn has(&self, name: &str) -> bool {
        lists(&self.all, name)
    }

    pub fn is_zero(&self, name: &str) -> bool {
        lists(&self.zero, name)
    }
}

/// The column of nests, and the ρ that they have.
pub(crate) struct NestColumn {
    pub column: String,
    /// The nest of each ρ. `None` stands for all those that have no ρ of their own.
    pub owners: Vec<Option<String>>,
}

impl NestColumn {
    pub fn new(column: String, named: &Named) -> Self {
        let mut owners = Vec::new();
        for nest in named.all.iter().filter_map(|name| name.strip_prefix("rho.")).filter(|nest| !nest.is_empty()) {
            let owner = Some(nest.to_string());
            if !owners.contains(&owner) {
                owners.push(owner);
            }
        }
        if owners.is_empty() || named.has("rho") {
            owners.push(None);
        }
        Self { column, owners }
    }

    pub fn has_one_rho(&self) -> bool {
        self.owners == [None]
    }

    /// Gives each of the data's nests its ρ.
    pub fn nests(&self, groups: Groups) -> Result<Nests> {
        let place = format!("column `{}`", self.column);
        if let Some(absent) = self.owners.iter().flatten().find(|nest| !groups.labels.contains(nest)) {
            return Err(Error::unknown("nest", absent, &groups.labels).at(place));
        }
        let shared = self.owners.iter().position(Option::is_none);
        let rho_of = |nest: &String| {
            self.owners.iter().position(|owner| owner.as_ref() == Some(nest)).or(shared).ok_or_else(|| {
                let fix = format!("give `rho.{nest}` a value as the others have, or `rho` one for all that are left");
                Error::input(format!("the nest `{nest}` has no ρ")).at(&place).hint(fix)
            })
        };
        let by_nest: Vec<usize> = groups.labels.iter().map(rho_of).collect::<Result<_>>()?;
        if shared.is_some_and(|shared| !by_nest.contains(&shared)) {
            return Err(Error::input("every nest has its own ρ, so `rho` has none").at(place).hint("remove `rho`"));
        }
        Ok(Nests { rho_places: groups.codes.iter().map(|&code| by_nest[code as usize]).collect(), groups })
    }
}
