// The part of Leaflet 1.7 that the page uses. Debian packages no declarations for it.
declare namespace L {
  type Position = [number, number];
  type Options = Record<string, unknown>;

  interface LatLng { lat: number; lng: number; wrap(): LatLng }
  interface Bounds {
    pad(ratio: number): Bounds;
    toBBoxString(): string;
    getWest(): number;
    getSouth(): number;
    getEast(): number;
    getNorth(): number;
  }
  interface Layer { addTo(map: Map): this; remove(): this }
  interface Path extends Layer {
    getBounds(): Bounds;
    // Leaflet takes a string as HTML, so only an element is allowed here.
    bindTooltip(content: () => HTMLElement, options: Options): this;
  }
  interface PathOptions {
    color: string;
    weight: number;
    fill?: boolean;
    fillOpacity?: number;
    dashArray?: string;
    interactive?: boolean;
    pane?: string;
  }
  interface Map {
    createPane(name: string): HTMLElement;
    fitBounds(bounds: Bounds | Position[], options: Options): this;
    getBounds(): Bounds;
    getCenter(): LatLng;
    getZoom(): number;
    invalidateSize(): this;
    on(type: "click", listener: (event: { latlng: LatLng }) => void): this;
    on(type: "moveend", listener: () => void): this;
    project(position: Position): { x: number; y: number };
    setView(centre: Position, zoom: number, options?: Options): this;
  }

  const GeoJSON: { coordsToLatLngs(coordinates: number[][][][], depth: 2): LatLng[][][] };
  const control: Record<"scale" | "zoom", (options: Options) => Layer>;
  function divIcon(options: { html: HTMLElement; className: string; iconSize: number[] }): object;
  function icon(options: Options): object;
  function layerGroup(layers: Layer[]): Layer;
  function map(id: string, options: Options): Map;
  function marker(position: Position, options: Options): Layer;
  function polygon(polygons: LatLng[][][], options: PathOptions): Path;
  function polyline(lines: Position[][], options: PathOptions): Path;
  function tileLayer(template: string, options: Options): Layer;
}
