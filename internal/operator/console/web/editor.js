// The forms for a mapping and for a range rule. Fields have the API's names, so
// that an error can point at one.

import { call } from "./api.js";
import { openForm } from "./dialog.js";
import { h } from "./dom.js";

const number = { required: true, inputMode: "numeric", pattern: " *[0-9]{1,8} *", title: "A number from 1 to 16777214" };

/** @param {string} label @param {string} name @param {Partial<HTMLInputElement>} properties */
const input = (label, name, properties) => h("label", {}, label, h("input", { name, autocomplete: "off", spellcheck: false, ...properties }));

/** @param {string} label @param {string} name @param {Record<string, string>} options @param {string} [current] */
function choice(label, name, options, current) {
  return h("label", {}, label, h("select", { name }, ...Object.entries(options).map(([value, text]) => h("option", { value, selected: value === current }, text))));
}

/** @param {string} label @param {string} name @param {string} [value] */
const otherID = (label, name, value = "") => input(label, name, { value, placeholder: "the same" });

/** @param {Mapping} [m] */
function sharedFields(m) {
  const profile = input("Radio profile", "profile", { value: m?.profile ?? "", placeholder: "default" });
  profile.lastElementChild?.setAttribute("list", "profiles");
  return [
    h("div", "pair", choice("Home side", "home", { tetra: "TETRA", mc: "MC" }, m?.home), profile),
    choice("Share the location while talking", "talker", { "": "As the gateway is set", on: "Yes", off: "No" }, m?.talker),
  ];
}

/** @param {(name: string) => string} value */
const sharedValues = (value) => ({ home: value("home"), profile: value("profile"), talker: value("talker") });

/** @param {Mapping | undefined} m Undefined for a new one. @param {() => unknown} done Called after a failure too, which may be another's change. */
export function editMapping(m, done) {
  openForm(m ? "Edit mapping" : "Add mapping", [
    input("MC service ID", "mc_id", { value: m?.mcId ?? "", required: true, disabled: Boolean(m), placeholder: "sip:engine-7@tetra.example.org" }),
    h("div", "pair", input("ISSI", "issi", { ...number, value: String(m?.issi ?? "") }), input("Name", "name", { value: m?.name ?? "" })),
    ...sharedFields(m),
    input("Packet data address", "address", { value: m?.address ?? "", placeholder: "none" }),
    h("div", "pair", otherID("MCData ID", "mcdata_id", m?.mcdataId), otherID("MCVideo ID", "mcvideo_id", m?.mcvideoId)),
    m && h("p", "hint", "A new ISSI swaps the radio: subscriptions follow the user, and the old radio's position is forgotten."),
  ], h("button", "primary", "Save"), async (value) => {
    const mapping = { ...sharedValues(value), issi: Number(value("issi")), name: value("name"), address: value("address"),
      mcdataId: value("mcdata_id"), mcvideoId: value("mcvideo_id") };
    await (m
      ? call("UpdateMapping", { user: m.mcId, mapping: { ...mapping, etag: m.etag }, updateMask: Object.keys(mapping).join(",") })
      : call("CreateMapping", { mapping: { ...mapping, mcId: value("mc_id") } })).finally(done);
  });
}

/** @param {() => unknown} done */
export function addRange(done) {
  openForm("Add range rule", [
    h("div", "pair", input("First ISSI", "first_issi", number), input("Last ISSI", "last_issi", number)),
    input("MC service ID, with {issi} in it", "template", { required: true, placeholder: "sip:{issi}@tetra.example.org" }),
    h("div", "pair", otherID("In MCData", "mcdata_template"), otherID("In MCVideo", "mcvideo_template")),
    ...sharedFields(),
  ], h("button", "primary", "Save"), async (value) => {
    await call("CreateRange", {
      range: { ...sharedValues(value), firstIssi: Number(value("first_issi")), lastIssi: Number(value("last_issi")), template: value("template"),
        mcdataTemplate: value("mcdata_template"), mcvideoTemplate: value("mcvideo_template") },
    });
    done();
  });
}
