"""The widgets' style sheet. Colours come from Jupyter's theme, so light and dark both work."""

CSS = """
.rd { min-width: 0; overflow: visible; color: var(--jp-ui-font-color1); }
.rd .widget-box, .rd .widget-html-content { min-width: 0; }
.rd .widget-box { overflow: visible; flex-shrink: 0; }
.rd .widget-html { height: auto; flex-shrink: 0; }
.rd .widget-html > .widget-html-content { line-height: 1.35; overflow-wrap: anywhere; }
.rd .rd-message { margin: 0 2px; }
.rd .rd-row { flex-wrap: wrap; align-items: center; }
.rd .rd-row > .widget-button, .rd .rd-row > .widget-toggle-button, .rd .widget-upload {
  width: auto; min-width: 30px; padding: 0 8px;
}
/* An upload button counts its files, and these are always taken at once. */
.rd .rd-upload .widget-upload { font-size: 0; }
.rd .rd-upload .widget-upload i, .rd .rd-upload .widget-upload::after { font-size: var(--jp-widgets-font-size); }
.rd .rd-upload .widget-upload::after { content: "Upload"; margin-left: 5px; }
.rd .rd-upload .widget-upload[title=Open]::after { content: "Open"; }
.rd .rd-row .jupyter-button i.center { margin: 0; }
.rd .rd-row > .widget-dropdown, .rd .rd-row > .widget-checkbox, .rd .rd-row > .widget-text { width: auto; }
.rd .rd-row > .widget-dropdown > select { flex: none; width: auto; max-width: 230px; }
.rd .rd-row .widget-label { width: auto; min-width: 0; margin: 0 5px; }
.rd .rd-row > .widget-text > input[type=number] { flex: none; width: 92px; }
.rd .rd-row > .widget-html > .widget-html-content { margin: 0 4px; }
.rd .rd-row > .widget-checkbox { margin: 2px 6px; }
.rd .rd-row > .rd-grow { flex: 1 1 0; min-width: 0; }
.rd .widget-toggle-button.mod-active { background: var(--jp-brand-color1); color: var(--jp-ui-inverse-font-color1); }
.rd .rd-columns { flex-wrap: wrap; gap: 4px 12px; }
.rd .rd-columns > * { flex: 1 1 310px; margin: 0; }
.rd .rd-error, .rd .rd-warning, .rd .rd-good {
  border-left: 4px solid; padding: 2px 8px; margin: 2px 0; background: var(--jp-layout-color2); white-space: pre-line;
}
.rd .rd-error { border-color: #D55E00; }
.rd .rd-warning { border-color: #E69F00; }
.rd .rd-good { border-color: #009E73; }
.rd .rd-hint { color: var(--jp-ui-font-color2); }
.rd pre { font-size: 12px; line-height: 1.35; white-space: pre-wrap; word-break: normal; margin: 2px 0; }
.rd table { border-collapse: collapse; margin: 4px 0; overflow-wrap: normal; }
.rd th, .rd td { padding: 1px 7px; }
.rd th { border-bottom: 1px solid var(--jp-border-color1); }
.rd .rd-scroll { max-height: 340px; overflow: auto; }
.rd a.rd-download {
  display: inline-block; padding: 0 9px; line-height: 28px; margin: 0 2px; white-space: nowrap; text-decoration: none;
  color: var(--jp-ui-font-color1); background: var(--jp-layout-color2);
}
.rd .rd-row > .rd-links > .widget-html-content { margin: 0; }

.rd .bqplot { margin: 0; flex-shrink: 0; }
.rd .bqplot .axis text.axislabel { font: 13px sans-serif; fill: var(--jp-ui-font-color1) !important; }
.rd .bqplot .axis .tick line { stroke-opacity: 0.7; }
.rd.rd-stale { position: relative; }
.rd.rd-stale > * { opacity: 0.3; }
.rd.rd-stale::after {
  content: "Out of date"; position: absolute; left: 50%; top: 45%; transform: translateX(-50%); padding: 3px 10px;
  background: var(--jp-layout-color2); border-left: 4px solid #E69F00; white-space: nowrap;
}

.rd .rd-graph { position: relative; margin: 2px; border: 1px solid var(--jp-border-color2); overflow: hidden; }
.rd .rd-graph > * { position: absolute; inset: 0; height: 100%; margin: 0; background: none; resize: none; }
[data-jp-theme-light=false] .rd .rd-graph canvas { filter: invert(0.93) hue-rotate(180deg); }
.rd .rd-form { flex-wrap: wrap; min-height: 322px; align-content: stretch; }
.rd .rd-form > * { flex: 1 1 240px; min-height: 200px; }
.rd .rd-form > .bqplot { min-height: 185px; }
.rd textarea { font-family: var(--jp-code-font-family); resize: none; }

.rd .rd-rates { display: block; max-height: 332px; overflow-y: auto; }
.rd .rd-rate { align-items: center; }
.rd .rd-rate > .widget-html { flex: 0 0 88px; }
.rd .rd-rate > .widget-slider { flex: 1 1 60px; width: auto; margin: 0; }
.rd .rd-rate > .widget-text { flex: none; width: 88px; margin: 1px 2px; }
.rd .rd-rate > .widget-text > input[type=number] {
  width: 100%; padding: 0 0 0 4px; appearance: textfield; text-overflow: ellipsis;
}
.rd .rd-rate input::-webkit-inner-spin-button { display: none; }
.rd .rd-ranks { display: flex; justify-content: space-between; max-width: 420px; white-space: nowrap; }
.rd .rd-ranks b { font-size: 16px; }
.rd .widget-tab > .lm-TabBar .lm-TabBar-tab { flex: 0 1 auto; }
.rd .widget-tab > .widget-tab-contents { padding: 6px; }
"""
