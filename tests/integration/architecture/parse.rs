//! Reads a crate's files, and notes what each module defines and names outside its tests.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use proc_macro2::{TokenStream, TokenTree};
use syn::punctuated::Punctuated;
use syn::visit::{self, Visit};
use syn::{Attribute, ImplItem, Item, Meta, Token, UseTree};

/// The parts of a path, such as `["std", "fs", "read"]`. For a module they start below the crate's root.
pub type Segments = Vec<String>;

/// What one module's own code contains. Its child modules are separate.
#[derive(Default)]
pub struct Module {
    /// The module's file, relative to `src/`.
    pub file: String,
    /// The structs, enums, unions, traits and type aliases that it defines.
    pub types: BTreeSet<String>,
    /// The functions, constants and statics that it defines.
    pub values: BTreeSet<String>,
    /// Each name that a `use` binds, with the path behind it.
    pub bindings: Vec<(String, Segments)>,
    /// The path before each `::*`.
    pub globs: Vec<Segments>,
    /// Every path that it names, as written.
    pub paths: BTreeSet<Segments>,
    pub methods_called: BTreeSet<String>,
    pub macros_called: BTreeSet<String>,
    pub has_async_code: bool,
}

/// Reads `lib.rs` and every module below it. `main.rs` counts as a module named `main`.
pub fn read_crate(src: &Path) -> BTreeMap<Segments, Module> {
    let mut reader = Reader { src, modules: BTreeMap::new(), current: Vec::new() };
    reader.read_file("lib.rs");
    if src.join("main.rs").exists() {
        reader.current.push("main".into());
        reader.read_file("main.rs");
    }
    reader.modules
}

struct Reader<'a> {
    src: &'a Path,
    modules: BTreeMap<Segments, Module>,
    current: Segments,
}

impl Reader<'_> {
    fn module(&mut self) -> &mut Module {
        self.modules.entry(self.current.clone()).or_default()
    }

    fn read_file(&mut self, file: &str) {
        let text = std::fs::read_to_string(self.src.join(file)).unwrap_or_else(|error| panic!("{file}: {error}"));
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file}: {error}"));
        if !is_test_only(&syntax.attrs) {
            self.module().file = file.into();
            self.visit_file(&syntax);
        }
    }

    fn read_child(&mut self, child: &syn::ItemMod) {
        let parent_file = self.module().file.clone();
        let has_path_attribute = child.attrs.iter().any(|attribute| attribute.path().is_ident("path"));
        assert!(!has_path_attribute, "{parent_file}: #[path] hides where `{}` belongs", child.ident);
        self.current.push(child.ident.to_string());
        if let Some((_, items)) = &child.content {
            self.module().file = parent_file;
            items.iter().for_each(|item| self.visit_item(item));
        } else {
            let stem = self.current.join("/");
            let is_flat = self.src.join(format!("{stem}.rs")).exists();
            self.read_file(&if is_flat { format!("{stem}.rs") } else { format!("{stem}/mod.rs") });
        }
        self.current.pop();
    }

    fn read_use(&mut self, mut path: Segments, tree: &UseTree) {
        match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                self.read_use(path, &step.tree);
            }
            UseTree::Group(group) => group.items.iter().for_each(|tree| self.read_use(path.clone(), tree)),
            UseTree::Glob(_) => self.module().globs.push(path),
            UseTree::Name(leaf) => self.bind(path, &leaf.ident, None),
            UseTree::Rename(leaf) => self.bind(path, &leaf.ident, Some(&leaf.rename)),
        }
    }

    fn bind(&mut self, mut path: Segments, leaf: &syn::Ident, alias: Option<&syn::Ident>) {
        if leaf != "self" {
            path.push(leaf.to_string());
        }
        let name = alias.map_or_else(|| path.last().unwrap().clone(), ToString::to_string);
        self.module().paths.insert(path.clone());
        self.module().bindings.push((name, path));
    }

    /// Notes a path outside a `use`. A lone lowercase word is left out, because it may be a local variable.
    fn note_path(&mut self, path: Segments) {
        if path.len() > 1 || path[0].starts_with(char::is_uppercase) {
            self.module().paths.insert(path);
        }
    }

    /// Finds paths and calls in the arguments of a macro or an attribute, which `syn` leaves unparsed.
    fn read_tokens(&mut self, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let is_punct = |at: usize, wanted: char| matches!(tokens.get(at), Some(TokenTree::Punct(punct)) if punct.as_char() == wanted);
        let is_group = |at: usize| matches!(tokens.get(at), Some(TokenTree::Group(_)));
        let mut path = Segments::new();
        for (at, token) in tokens.iter().enumerate() {
            let word = match token {
                TokenTree::Ident(word) => word.to_string(),
                TokenTree::Group(group) => {
                    self.read_tokens(group.stream());
                    continue;
                }
                TokenTree::Punct(_) | TokenTree::Literal(_) => continue,
            };
            if word == "async" || word == "await" {
                self.module().has_async_code = true;
            } else if is_punct(at + 1, '!') && is_group(at + 2) {
                self.module().macros_called.insert(word.clone());
            } else if at > 0 && is_punct(at - 1, '.') && is_group(at + 1) {
                self.module().methods_called.insert(word.clone());
            }
            path.push(word);
            let has_separator = is_punct(at + 1, ':') && is_punct(at + 2, ':');
            if !(has_separator && matches!(tokens.get(at + 3), Some(TokenTree::Ident(_)))) {
                self.note_path(std::mem::take(&mut path));
            }
        }
    }
}

impl<'ast> Visit<'ast> for Reader<'_> {
    fn visit_item(&mut self, item: &'ast Item) {
        if is_test_only(attributes(item)) {
            return;
        }
        match item {
            Item::Mod(child) => return self.read_child(child),
            Item::Use(import) => return self.read_use(Vec::new(), &import.tree),
            Item::Enum(syn::ItemEnum { ident, .. })
            | Item::Struct(syn::ItemStruct { ident, .. })
            | Item::Trait(syn::ItemTrait { ident, .. })
            | Item::Type(syn::ItemType { ident, .. })
            | Item::Union(syn::ItemUnion { ident, .. }) => {
                self.module().types.insert(ident.to_string());
            }
            Item::Const(syn::ItemConst { ident, .. })
            | Item::Static(syn::ItemStatic { ident, .. })
            | Item::Fn(syn::ItemFn { sig: syn::Signature { ident, .. }, .. }) => {
                self.module().values.insert(ident.to_string());
            }
            _ => {}
        }
        visit::visit_item(self, item);
    }

    fn visit_impl_item(&mut self, item: &'ast ImplItem) {
        let attributes: &[Attribute] = match item {
            ImplItem::Const(item) => &item.attrs,
            ImplItem::Fn(item) => &item.attrs,
            _ => &[],
        };
        if !is_test_only(attributes) {
            visit::visit_impl_item(self, item);
        }
    }

    /// The path in `pub(in crate::gateway)` imports nothing.
    fn visit_visibility(&mut self, _: &'ast syn::Visibility) {}

    fn visit_path(&mut self, path: &'ast syn::Path) {
        self.note_path(path.segments.iter().map(|segment| segment.ident.to_string()).collect());
        visit::visit_path(self, path);
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        self.module().macros_called.insert(call.path.segments.last().unwrap().ident.to_string());
        self.visit_path(&call.path);
        self.read_tokens(call.tokens.clone());
    }

    fn visit_meta_list(&mut self, list: &'ast syn::MetaList) {
        self.visit_path(&list.path);
        self.read_tokens(list.tokens.clone());
    }

    fn visit_expr(&mut self, expression: &'ast syn::Expr) {
        match expression {
            syn::Expr::MethodCall(call) => {
                self.module().methods_called.insert(call.method.to_string());
            }
            syn::Expr::Async(_) | syn::Expr::Await(_) => self.module().has_async_code = true,
            syn::Expr::Closure(closure) => self.module().has_async_code |= closure.asyncness.is_some(),
            _ => {}
        }
        visit::visit_expr(self, expression);
    }

    fn visit_signature(&mut self, signature: &'ast syn::Signature) {
        self.module().has_async_code |= signature.asyncness.is_some();
        visit::visit_signature(self, signature);
    }
}

fn attributes(item: &Item) -> &[Attribute] {
    match item {
        Item::Const(item) => &item.attrs,
        Item::Enum(item) => &item.attrs,
        Item::Fn(item) => &item.attrs,
        Item::Impl(item) => &item.attrs,
        Item::Macro(item) => &item.attrs,
        Item::Mod(item) => &item.attrs,
        Item::Static(item) => &item.attrs,
        Item::Struct(item) => &item.attrs,
        Item::Trait(item) => &item.attrs,
        Item::Type(item) => &item.attrs,
        Item::Use(item) => &item.attrs,
        _ => &[],
    }
}

fn is_test_only(attributes: &[Attribute]) -> bool {
    let mut conditions = attributes.iter().filter(|attribute| attribute.path().is_ident("cfg"));
    conditions.any(|attribute| attribute.parse_args().is_ok_and(|condition| requires_test(&condition)))
}

/// Whether a `cfg` condition is `test`, or an `all(...)` that contains it.
fn requires_test(condition: &Meta) -> bool {
    match condition {
        Meta::Path(path) => path.is_ident("test"),
        Meta::List(list) if list.path.is_ident("all") => {
            let parts = list.parse_args_with(Punctuated::<Meta, Token![,]>::parse_terminated);
            parts.is_ok_and(|parts| parts.iter().any(requires_test))
        }
        _ => false,
    }
}
