/** The pages in the sidebar. The key of each is the last digit of its place here, from 1. `icon` is an SVG path. */
export const SECTIONS = [
  { page: 'overview', title: 'Overview', icon: 'M4 16v-5M8 16V4M12 16V8M16 16v-3' },
  { page: 'traces', title: 'Traces', icon: 'M3 5h9M6 10h11M9 15h5' },
  { page: 'processors', title: 'Processors', icon: 'M2 10h3.5L8 4l4 12 2.5-6H18' },
  { page: 'dead-letters', title: 'Dead letters', icon: 'M3 5h14v10H3zM3 6l7 5 7-5' },
  { page: 'sagas', title: 'Sagas', icon: 'M3 3h5v5H3zM12 12h5v5h-5zM8 5.5h6.5V12M5.5 8v6.5H12' },
  { page: 'scheduled', title: 'Scheduled', icon: 'M10 3a7 7 0 100 14 7 7 0 000-14zM10 6v4l3 2' },
  { page: 'events', title: 'Events', icon: 'M7 5h10M7 10h10M7 15h10M3 5h.5M3 10h.5M3 15h.5' },
  { page: 'entities', title: 'Entities', icon: 'M4 4h12v12H4zM4 8h12M8 8v8' },
  { page: 'map', title: 'Map', icon: 'M3 5l5-2 4 2 5-2v12l-5 2-4-2-5 2zM8 3v12M12 5v12' },
  {
    page: 'releases',
    title: 'Releases',
    icon: 'M10 3l7 3.5-7 3.5-7-3.5zM3 10l7 3.5 7-3.5M3 13.5l7 3.5 7-3.5',
  },
] as const;
