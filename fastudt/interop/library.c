/* libfastudt: the functions of fastudt.h, in a library that finds, loads and starts its own Python.
 *
 * A wheel cannot know where it will be installed. So the interpreter is the nearest bin/python3.X
 * above this file, and libpython is in the installation that the interpreter comes from. */
#include <Python.h>
#include <dlfcn.h>
#include <pthread.h>
#include <sched.h>

#define FASTUDT_EXPORT
#define FASTUDT_LIBRARY_
#define FASTUDT_PYTHON_(function) ((__typeof__(&function))dlsym(RTLD_DEFAULT, #function))
static const char *fastudt_initialise_(void);
static PyObject *fastudt_load_(const char *name);
static const char *fastudt_absence_(void);
#include "fastudt.h"

#define VERSION Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION)
#ifdef Py_GIL_DISABLED
#define ABI VERSION "t"
#define DEBIAN ""
#else
#define ABI VERSION
#define DEBIAN ", or Debian's libpython" VERSION
#endif
#define LIBPYTHON "libpython" ABI ".so.1.0"

typedef char Path[PATH_MAX];

static Path interpreter;
static const char *failure;
static int has_own_python;

static int exists(Path result, const char *folder, const char *name) {
    return snprintf(result, PATH_MAX, "%s/%s", folder, name) < PATH_MAX && !access(result, F_OK);
}

/* A free-threaded Python may stand beside an ordinary one, and in a venv it may have no "t". */
static int has_python(Path result, const char *folder) {
    return exists(result, folder, "python" ABI) || exists(result, folder, "python" VERSION);
}

static int go_up(Path path) {
    char *slash = strrchr(path, '/');
    if (slash) *slash = 0;
    return slash != NULL;
}

/* Links are not followed, since they may lead out of the environment. */
static int find_own_folder(Path folder) {
    Dl_info found;
    if (!dladdr((void *)fastudt_status_message, &found)) return 0;
    if (found.dli_fname[0] == '/') return exists(folder, "", found.dli_fname + 1) && go_up(folder);
    return realpath(found.dli_fname, folder) && go_up(folder);
}

static int find_interpreter(Path result) {
    const char *given = getenv("FASTUDT_PYTHON");
    Path folder, bin;
    if (given && *given) return given[0] == '/' && exists(result, "", given + 1);
    for (int more = find_own_folder(folder); more; more = go_up(folder))
        if (exists(bin, folder, "bin") && has_python(result, bin)) return 1;
    return 0;
}

/* The folder above the real interpreter's. A venv links to that one, or has a copy of it. */
static int find_installation(const Path executable, Path result) {
    Path folder, line;
    FILE *settings;
    int is_found = realpath(executable, result) && go_up(result) && go_up(result);
    if (!is_found || !exists(line, result, "pyvenv.cfg") || !(settings = fopen(line, "r")))
        return is_found;
    while (fgets(line, sizeof line, settings))
        if (sscanf(line, "home = %[^\n]", folder) == 1 && has_python(line, folder))
            is_found = realpath(line, result) && go_up(result) && go_up(result);
    fclose(settings);
    return is_found;
}

/* Return NULL, or what is missing. `fastudt config` calls it too, to say so before a build. */
const char *fastudt_find_python_(Path executable, Path library) {
    Path base;
    if (!find_interpreter(executable) || !find_installation(executable, base))
        return "libfastudt cannot find its python" ABI ": leave the library where it was "
               "installed, or set FASTUDT_PYTHON to the full path of the interpreter";
    if (exists(library, base, "lib/" LIBPYTHON) || exists(library, base, "lib64/" LIBPYTHON)
        || exists(library, base, "lib/" MULTIARCH "/" LIBPYTHON))
        return NULL;
    return "this Python has no shared library, " LIBPYTHON ", which libfastudt needs. Install it "
           "(in a conda environment the package libpython of conda-forge" DEBIAN "), or build "
           "Python with --enable-shared";
}

static int is_listed(PyObject *paths, const Path folder) {
    Path real;
    int is_found = 0;
    for (Py_ssize_t i = 0; !is_found && i < FASTUDT_PYTHON_(PyList_Size)(paths); i++) {
        PyObject *entry = FASTUDT_PYTHON_(PyList_GetItem)(paths, i);
        PyObject *bytes = FASTUDT_PYTHON_(PyUnicode_EncodeFSDefault)(entry);
        is_found = bytes && realpath(FASTUDT_PYTHON_(PyBytes_AsString)(bytes), real)
                   && !strcmp(real, folder);
        FASTUDT_PYTHON_(Py_DecRef)(bytes);
        FASTUDT_PYTHON_(PyErr_Clear)();
    }
    return is_found;
}

/* A folder that sys.path has already keeps its place. */
static void add_to_path(const char *folder, Py_ssize_t place) {
    PyObject *paths = FASTUDT_PYTHON_(PySys_GetObject)("path"), *entry;
    Path real;
    if (!paths || !realpath(folder, real) || is_listed(paths, real)) return;
    entry = FASTUDT_PYTHON_(PyUnicode_DecodeFSDefault)(real);
    if (!entry || FASTUDT_PYTHON_(PyList_Insert)(paths, place, entry))
        FASTUDT_PYTHON_(PyErr_Clear)();
    FASTUDT_PYTHON_(Py_DecRef)(entry);
}

/* First a folder that the package was installed to with --target, and last PYTHONPATH, which may
 * have been set for another Python. As in Python, an empty entry is the working directory. */
static void complete_path(void) {
    const char *given = getenv("PYTHONPATH");
    char *entries = given && *given ? strdup(given) : NULL, *rest = entries, *entry;
    Path folder, site;
    if (find_own_folder(folder) && exists(site, folder, "../..")) add_to_path(site, 0);
    while ((entry = strsep(&rest, ":"))) add_to_path(*entry ? entry : ".", PY_SSIZE_T_MAX);
    free(entries);
}

/* It leaves the host's locale, signals and streams alone. */
static const char *fastudt_initialise_(void) {
    PyPreConfig first;
    PyConfig config;
    PyStatus status;
    FASTUDT_PYTHON_(PyPreConfig_InitIsolatedConfig)(&first);
    first.utf8_mode = 1;
    status = FASTUDT_PYTHON_(Py_PreInitialize)(&first);
    FASTUDT_PYTHON_(PyConfig_InitIsolatedConfig)(&config);
    config.isolated = 0;
    config.use_environment = 1;
    config.user_site_directory = 1;
    if (!status.err_msg && *interpreter)
        status = FASTUDT_PYTHON_(PyConfig_SetBytesString)(&config, &config.executable, interpreter);
    /* This reads Python's variables, but leaves PYTHONHOME and PYTHONPATH for the start to apply. */
    if (!status.err_msg) status = FASTUDT_PYTHON_(PyConfig_Read)(&config);
    config.use_environment = 0;
    if (!status.err_msg) status = FASTUDT_PYTHON_(Py_InitializeFromConfig)(&config);
    FASTUDT_PYTHON_(PyConfig_Clear)(&config);
    if (!status.err_msg) complete_path();
    has_own_python = 1;
    return status.err_msg;
}

/* A BLAS starts a thread for each core that it may use while it is loaded, and the kernels never
 * need those. To narrow this thread's cores meanwhile changes nothing for the host's others. */
static PyObject *fastudt_load_(const char *name) {
    cpu_set_t allowed, only;
    PyObject *module;
    int core = sched_getcpu();
    int narrows = has_own_python && core >= 0 && !sched_getaffinity(0, sizeof allowed, &allowed);
    CPU_ZERO(&only);
    if (narrows) {
        CPU_SET(core, &only);
        sched_setaffinity(0, sizeof only, &only);
    }
    module = FASTUDT_PYTHON_(PyImport_ImportModule)(name);
    if (narrows) sched_setaffinity(0, sizeof allowed, &allowed);
    has_own_python &= !module;
    return module;
}

static int is_own_version(const char *version) {
    return !strncmp(version, VERSION ".", sizeof VERSION)
           && !strstr(version, "free-threading") == !strchr(ABI, 't');
}

static void load_and_start(void) {
    static char reason[PATH_MAX];
    Path library;
    const char *missing = fastudt_find_python_(interpreter, library);
    if (access(interpreter, X_OK)) *interpreter = 0;
    if (FASTUDT_PYTHON_(Py_GetVersion)) {
        if (!is_own_version(FASTUDT_PYTHON_(Py_GetVersion)()))
            failure = "the program has a Python of another version than libfastudt's " ABI;
    } else if (missing) {
        failure = missing;
    } else if (!dlopen(library, RTLD_NOW | RTLD_GLOBAL)) {
        snprintf(reason, sizeof reason, "%s", dlerror());
        failure = reason;
    }
    if (!failure) failure = fastudt_start_();
}

void fastudt_start_python(void) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, load_and_start);
}

static const char *fastudt_absence_(void) {
    fastudt_start_python();
    return failure || FASTUDT_PYTHON_(Py_IsInitialized)() ? failure : "Python has been finalised";
}
