//! Follows each path through aliases, globs and re-exports to the module or the other crate that it refers to.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use super::parse::{Module, Segments, read_crate};

/// A crate's modules, and what each of them depends on.
pub struct SourceTree {
    pub modules: BTreeMap<Segments, Module>,
    /// The dependencies between files. A re-exported item gives one on each file that it passes through.
    pub imports: BTreeSet<Import>,
    /// For each module, the full paths that it names in other crates. A glob ends in `*`.
    pub external_paths: BTreeMap<Segments, BTreeSet<Segments>>,
}

/// One module's use of something in another.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Import {
    pub from: Segments,
    pub to: Segments,
}

impl SourceTree {
    pub fn read(src: &Path) -> Self {
        let modules = read_crate(src);
        let mut imports = BTreeSet::new();
        let mut external_paths = BTreeMap::new();
        for (from, module) in &modules {
            let mut resolver = Resolver { modules: &modules, in_progress: Vec::new() };
            let mut targets: Vec<_> =
                module.paths.iter().flat_map(|path| resolver.resolve(from, path, Wanted::Anything)).collect();
            for glob in &module.globs {
                let parents = resolver.resolve(from, glob, Wanted::Parent);
                targets.extend(parents.into_iter().map(|parent| match parent {
                    Target::External(path) => Target::External(child_of(&path, "*")),
                    internal => internal,
                }));
            }
            let mut external = BTreeSet::new();
            for target in targets {
                match target {
                    Target::External(path) => {
                        external.insert(path);
                    }
                    Target::Module(to) | Target::ItemIn(to) => {
                        if modules[&to].file != module.file {
                            imports.insert(Import { from: from.clone(), to });
                        }
                    }
                }
            }
            external_paths.insert(from.clone(), external);
        }
        Self { modules, imports, external_paths }
    }

    /// Such as "gateway/service.rs imports proxy/request.rs".
    pub fn describe(&self, import: &Import) -> String {
        format!("{} imports {}", self.modules[&import.from].file, self.modules[&import.to].file)
    }
}

/// What a path refers to.
#[derive(Clone)]
enum Target {
    Module(Segments),
    /// Something that this module defines or re-exports.
    ItemIn(Segments),
    External(Segments),
}

/// What a name may stand for. A function and a module can share a name, and only the module can precede `::`.
#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Parent,
    Anything,
}

struct Resolver<'a> {
    modules: &'a BTreeMap<Segments, Module>,
    /// The names being looked up, with their modules. Globs can form a circle, which must not be followed forever.
    in_progress: Vec<(Segments, String)>,
}

impl Resolver<'_> {
    fn resolve(&mut self, scope: &Segments, path: &[String], wanted: Wanted) -> Vec<Target> {
        let (name, parents) = path.split_last().unwrap();
        if parents.is_empty() {
            let found = self.look_up(scope, name, wanted);
            return if found.is_empty() { vec![Target::External(path.to_vec())] } else { found };
        }
        let mut targets = Vec::new();
        for parent in self.resolve(scope, parents, Wanted::Parent) {
            match parent {
                Target::Module(module) => {
                    let found = self.look_up(&module, name, wanted);
                    // A name that is not found there was defined by a macro.
                    targets.extend(if found.is_empty() { vec![Target::ItemIn(module)] } else { found });
                }
                Target::ItemIn(_) => targets.push(parent),
                Target::External(path) => targets.push(Target::External(child_of(&path, name))),
            }
        }
        targets
    }

    /// Everything that one name stands for inside a module.
    fn look_up(&mut self, scope: &Segments, name: &str, wanted: Wanted) -> Vec<Target> {
        match name {
            "crate" => return vec![Target::Module(Vec::new())],
            "self" => return vec![Target::Module(scope.clone())],
            "super" => return vec![Target::Module(scope[..scope.len() - 1].to_vec())],
            _ => {}
        }
        let module = &self.modules[scope];
        let child = child_of(scope, name);
        let mut found = Vec::new();
        if self.modules.contains_key(&child) {
            found.push(Target::Module(child));
        }
        if module.types.contains(name) || (wanted == Wanted::Anything && module.values.contains(name)) {
            found.push(Target::ItemIn(scope.clone()));
        }
        let lookup = (scope.clone(), name.to_owned());
        if found.is_empty() && !self.in_progress.contains(&lookup) {
            self.in_progress.push(lookup);
            found = self.look_up_imported(scope, name, wanted);
            self.in_progress.pop();
        }
        found
    }

    fn look_up_imported(&mut self, scope: &Segments, name: &str, wanted: Wanted) -> Vec<Target> {
        let module = &self.modules[scope];
        let mut found = Vec::new();
        for (_, path) in module.bindings.iter().filter(|(bound, _)| bound == name) {
            found.extend(self.resolve(scope, path, wanted));
        }
        if found.is_empty() {
            for glob in module.globs.iter().filter(|glob| glob[0] != name) {
                for parent in self.resolve(scope, glob, Wanted::Parent) {
                    if let Target::Module(parent) = parent {
                        found.extend(self.look_up(&parent, name, wanted));
                    }
                }
            }
        }
        if !found.is_empty() {
            found.push(Target::ItemIn(scope.clone()));
        }
        found
    }
}

fn child_of(parent: &[String], name: &str) -> Segments {
    [parent, &[name.to_owned()]].concat()
}
