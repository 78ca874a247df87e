//! Finds import circles among the entries of each folder.
//!
//! An entry is a file, or a subfolder with everything in it. So two folders that import each other form a circle
//! even if no two files do, and every circle of files shows in the deepest folder that holds all of them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::resolve::{Import, SourceTree};

/// For each entry, the sibling entries that it imports, each with the imports that cause this.
type Graph<'a> = BTreeMap<String, BTreeMap<String, Vec<&'a Import>>>;

/// Describes the shortest circle through each import that lies on one.
pub fn find(tree: &SourceTree) -> Vec<String> {
    let graph = sibling_graph(tree);
    let mut circles = BTreeSet::new();
    for (from, imported) in &graph {
        for to in imported.keys() {
            if let Some(mut circle) = shortest_route(&graph, to, from) {
                let first = (0..circle.len()).min_by_key(|&index| circle[index]).unwrap();
                circle.rotate_left(first);
                circle.push(circle[0]);
                circles.insert(circle);
            }
        }
    }
    circles.iter().map(|circle| describe(tree, &graph, circle)).collect()
}

fn sibling_graph(tree: &SourceTree) -> Graph<'_> {
    let mut graph = Graph::new();
    for import in &tree.imports {
        let shared_depth = import.from.iter().zip(&import.to).take_while(|(from, to)| from == to).count();
        let from = entry(tree, &import.from, shared_depth);
        let to = entry(tree, &import.to, shared_depth);
        graph.entry(from).or_default().entry(to).or_default().push(import);
    }
    graph
}

/// The entry that holds a module, in the module's ancestor folder at this depth.
fn entry(tree: &SourceTree, module: &[String], depth: usize) -> String {
    let Some(child) = module.get(..=depth) else {
        return tree.modules[module].file.clone();
    };
    let file = &tree.modules[child].file;
    let is_folder = tree.modules.iter().any(|(path, other)| path.starts_with(child) && other.file != *file);
    if is_folder { child.join("/") + "/" } else { file.clone() }
}

fn shortest_route<'a>(graph: &'a Graph, start: &'a str, goal: &str) -> Option<Vec<&'a str>> {
    let mut visited = BTreeSet::from([start]);
    let mut routes = VecDeque::from([vec![start]]);
    while let Some(route) = routes.pop_front() {
        let last = *route.last().unwrap();
        if last == goal {
            return Some(route);
        }
        for next in graph.get(last).into_iter().flat_map(BTreeMap::keys) {
            if visited.insert(next) {
                routes.push_back([&route[..], &[next]].concat());
            }
        }
    }
    None
}

/// Names the circle, and then up to three of the imports behind each of its steps.
fn describe(tree: &SourceTree, graph: &Graph, circle: &[&str]) -> String {
    let mut lines = vec![format!("circle: {}", circle.join(" -> "))];
    for step in circle.windows(2) {
        let imports = &graph[step[0]][step[1]];
        lines.extend(imports.iter().take(3).map(|import| format!("    {}", tree.describe(import))));
        if imports.len() > 3 {
            lines.push(format!("    and {} more from {} to {}", imports.len() - 3, step[0], step[1]));
        }
    }
    lines.join("\n")
}
