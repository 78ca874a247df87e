// Sends one batch with PnPjs: a read, and a change in the second web. The arguments are the two webs' URLs and a token.
require("./loopback.cjs");

// `import` does not look in NODE_PATH.
const load = (name) => import(require.resolve(`@pnp/${name}`));

async function main([site, otherSite, token]) {
  const { spfi, DefaultHeaders, DefaultInit } = await load("sp");
  const { BearerToken, BrowserFetch, DefaultParse } = await load("queryable");
  const { Web } = await load("sp/webs");
  await Promise.all(["sp/lists", "sp/items", "sp/batching"].map(load));

  const sp = spfi(site).using(DefaultHeaders(), DefaultInit(), BrowserFetch(), DefaultParse(), BearerToken(token));
  const [batched, execute] = sp.batched();
  const read = batched.web.lists.getByTitle("Congés payés").items.top(1)();
  const change = Web([batched.web, otherSite]).lists.getByTitle("Tasks").items.getById(1).update({ Title: "é" });
  await Promise.all([execute(), read, change]);
}

main(process.argv.slice(2)).then(
  () => console.log("done"),
  (error) => console.log(`failed ${error.status ?? error.message}`),
);
