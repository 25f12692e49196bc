#include "fs/transfer/tree/traces.h"

#include <fnmatch.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>

enum { GLOBS_MAX = 20 };

/* Each glob is for the last names of a path. One that starts with a star ends with a plain
 * character. Case counts: a folder of CVs is no repository.
 * docs/handover.md has this table too. */
static const struct {
    const char *kind;
    const char *globs[GLOBS_MAX];
} traces[] = {
    {"trash",
     {".Trash", ".Trash-*", ".Trashes", ".trash", ".trashed-*", ".local/share/Trash",
      "$RECYCLE.BIN", "$Recycle.Bin", "RECYCLER", "#recycle", "@Recycle", ".recycle",
      ".fuse_hidden*", ".nfs0*"}},
    {"recovered", {"lost+found", "FOUND.0[0-9][0-9]"}},
    {"version-control",
     {".git", ".hg", ".svn", ".bzr", ".jj", ".pijul", "_darcs", ".fslckout", "_FOSSIL_", "CVS",
      "RCS", "*,v", ".stversions", ".dropbox.cache", ".DocumentRevisions-V100"}},
    {"editor-backup",
     {"*~", "#*#", ".*.sw[a-p]", ".*.kate-swp", "*.bak", "*.BAK", "*.orig", "*.rej", "*.asd",
      "*.wbk", "*.xlk", "~*.tmp", ".goutputstream-*", ".ipynb_checkpoints", ".history"}},
    {"editor-lock", {".#*", "~$*", ".~lock.*#"}},
    {"thumbnails",
     {"Thumbs.db", "thumbs.db", "ehthumbs.db", ".thumbnails", ".sh_thumbnails", ".cache/thumbnails",
      "@eaDir", ".@__thumb"}},
    {"desktop-records",
     {".DS_Store", "._*", "__MACOSX", ".AppleDouble", ".Spotlight-V100", ".fseventsd",
      ".TemporaryItems", "System Volume Information", "*Zone.Identifier", ".directory",
      "recently-used.xbel"}},
    {"command-history", {".*_history", ".viminfo", ".lesshst"}},
};

/* As many of the last names of a path as the glob has. */
static const char *last_names(const char *path, const char *name, const char *glob)
{
    for (; name > path && (glob = strchr(glob, '/')); glob++) {
        const char *slash = memrchr(path, '/', (size_t)(name - 1 - path));
        name = slash ? slash + 1 : path;
    }
    return name;
}

/* Every name meets every glob, so most pairs are told apart by a character at one end. */
static bool may_match(const char *glob, const char *names, char last)
{
    return *glob == '*' ? glob[strlen(glob) - 1] == last : *glob == *names;
}

const char *trace_kind(const char *path, mode_t mode)
{
    if (!S_ISREG(mode) && !S_ISDIR(mode) && !S_ISLNK(mode))
        return "special-file";
    const char *slash = strrchr(path, '/');
    const char *last = path + strlen(path) - 1;
    for (size_t i = 0; i < sizeof traces / sizeof *traces; i++) {
        for (const char *const *glob = traces[i].globs; *glob; glob++) {
            const char *names = last_names(path, slash ? slash + 1 : path, *glob);
            if (may_match(*glob, names, *last) && fnmatch(*glob, names, FNM_PATHNAME) == 0)
                return traces[i].kind;
        }
    }
    return NULL;
}
