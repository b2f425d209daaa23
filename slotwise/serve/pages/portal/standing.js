// Whether a seller's ads can run, in the seller's words.
import { nameOf } from "../parts/accounts.js";
import { shop } from "../parts/html.js";
import { capital } from "../parts/wording.js";

export const THE_SHOP = shop.name || "the shop";

export const liveCampaigns = (seller) => seller.campaigns.filter((campaign) => campaign.status !== "removed");

/** Also of one that has since been forgotten, and of ads that belong to none. */
export function campaignName(seller, id) {
  return id ? nameOf(seller.campaigns.find((campaign) => campaign.id === id) ?? { id }) : `Set up by ${THE_SHOP}`;
}

/** What stops all of a seller's ads, if anything does. */
export function accountTrouble(seller) {
  if (seller.status === "not_started") return `Your account has not started yet. Ask ${THE_SHOP} when it does.`;
  if (seller.status !== "active")
    return `${capital(THE_SHOP)} has stopped your ads. Ask them to switch your account on.`;
  if (seller.prepaid && seller.balance_micros <= 0)
    return `Your balance is empty. Add money in your seller account at ${THE_SHOP}.`;
  if (seller.budget_left_micros === 0)
    return `You have reached the spending limit that ${THE_SHOP} has set for your account.`;
  return null;
}

/** The tone and the word of a campaign's badge, and why it is not running. */
export function standing(seller, campaign) {
  if (campaign.status === "removed") return ["quiet", "Ended"];
  if (campaign.status === "ended") return ["quiet", "Finished", "Its last day has passed."];
  if (campaign.status === "paused") return ["quiet", "Paused"];
  if (campaign.status === "not_started") return ["quiet", "Scheduled", "Its first day has not come yet."];
  if (accountTrouble(seller)) return ["bad", "On hold"];
  if (!campaign.rows) return ["bad", "Cannot run", "It has no products."];
  if (campaign.missing?.length) return ["bad", "Cannot run", "Its products have no prices to work a bid out from."];
  if (campaign.budget_left_micros === 0) return ["bad", "Budget spent", "A daily budget starts again at midnight."];
  return ["good", "Running"];
}
