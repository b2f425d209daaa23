// A marketplace's calls through the real SDK. Prints what it was answered, as JSON.
import { TopsortClient } from "@topsort/sdk";

const { host, apiKey, eventsKey, word, products, category, user } = JSON.parse(process.argv[2]);
if (!host.startsWith("http://127.0.0.1:")) throw new Error("the SDK must call the local server");
const backend = new TopsortClient({ host, apiKey });
const browser = new TopsortClient({ host: `${host}/`, apiKey: eventsKey });

const listings = { type: "listings", slots: 3, opaqueUserId: user };
const { results } = await backend.createAuction({
  auctions: [
    { ...listings, searchQuery: word },
    { ...listings, products: { ids: products, qualityScores: [0.1, 1] } },
    { type: "banners", slots: 1, slotId: "top" },
    { ...listings, category: { id: category } },
  ],
});

const who = { opaqueUserId: user, occurredAt: new Date().toISOString() };
const ad = { ...who, id: "e1", resolvedBidId: results[0].winners[0].resolvedBidId };
const items = [{ productId: products[0], unitPrice: 19.99, quantity: 3 }];
const newestFirst = [
  { purchases: [{ ...who, id: `order-${user}`, items }] },
  { clicks: [ad] },
  { impressions: [ad, { ...who, id: "e2", resolvedBidId: "" }] },
];
const reports = [];
for (const event of [...newestFirst, ...newestFirst]) {
  let report;
  do report = await browser.reportEvent(event);
  while (report.retry);
  reports.push(report.ok);
}

const failure = (call) => call.then(() => null, ({ status, body }) => [status, body.errCode]);
const videos = { auctions: [{ type: "videos", slots: 1 }] };
const failures = [
  await failure(backend.createAuction(videos)),
  await failure(new TopsortClient({ host, apiKey: "wrong" }).createAuction(videos)),
  await failure(browser.reportEvent({ clicks: [{ ...ad, resolvedBidId: "made-up" }] })),
];
console.log(JSON.stringify({ results, reports, failures }));
