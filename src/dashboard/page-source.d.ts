/** The files of `page/`, as strings that survive being bundled. Written by the build. */
export const PAGE_HTML: string;
export const PAGE_SCRIPT: string;
export const PAGE_STYLE: string;
