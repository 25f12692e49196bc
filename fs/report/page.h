/* The web page of a report, which the build puts together from the files beside this one. */
#ifndef FS_REPORT_PAGE_H
#define FS_REPORT_PAGE_H

/* Stands once in the page, where inspect's JSON document goes. */
#define REPORT_DOCUMENT "@document@"

extern const char report_page[];

#endif
