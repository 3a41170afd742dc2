/* A PKCS#11 module over SoftHSM that treats the IV of AES-GCM as a hardware token does.
 * Define SOFTHSM as that library's path, and one of:
 *
 * WRITES_BACK  takes only a zeroed IV of 12 bytes, and writes its own there (AWS CloudHSM)
 * APPENDS      takes no IV, and puts its own 16 bytes after the tag (Luna in FIPS mode)
 * REPLACES     ignores the IV that it is given, and appends its own (ProtectServer in FIPS mode)
 * KEEPS_ZEROS  takes only a zeroed IV, and uses that: a token that must be refused
 */
#include <dlfcn.h>
#include <string.h>
#include <sys/random.h>

typedef unsigned long ulong_t;
typedef unsigned char byte_t;
typedef struct { byte_t *iv; ulong_t iv_len, iv_bits; byte_t *aad; ulong_t aad_len, tag_bits; } gcm_t;
typedef struct { ulong_t type; gcm_t *gcm; ulong_t len; } mechanism_t;
typedef struct { byte_t version[2]; void *functions[68]; } list_t;

enum { ENCRYPT_INIT = 29, ENCRYPT = 30, GENERAL_ERROR = 0x05, MECHANISM_PARAM_INVALID = 0x71 };

static list_t own, *inner;
static byte_t iv[16];
static ulong_t appended;

static ulong_t encrypt_init(ulong_t session, mechanism_t *given, ulong_t key) {
    gcm_t gcm = *given->gcm;
    mechanism_t mechanism = {given->type, &gcm, given->len};
    if (getrandom(iv, sizeof iv, 0) != sizeof iv) return GENERAL_ERROR;
#if defined WRITES_BACK || defined KEEPS_ZEROS
    if (gcm.iv_len != 12 || memcmp(gcm.iv, (byte_t[12]){0}, 12)) return MECHANISM_PARAM_INVALID;
#ifdef WRITES_BACK
    memcpy(gcm.iv, iv, 12);
#endif
#else
#ifdef APPENDS
    if (gcm.iv_len != 0) return MECHANISM_PARAM_INVALID;
    gcm.iv_len = 16;
    gcm.iv_bits = 128;
#endif
    gcm.iv = iv;
    appended = gcm.iv_len;
#endif
    ulong_t (*call)(ulong_t, mechanism_t *, ulong_t) = inner->functions[ENCRYPT_INIT];
    return call(session, &mechanism, key);
}

static ulong_t encrypt(ulong_t session, byte_t *in, ulong_t len, byte_t *out, ulong_t *out_len) {
    ulong_t (*call)(ulong_t, byte_t *, ulong_t, byte_t *, ulong_t *) = inner->functions[ENCRYPT];
    ulong_t error = call(session, in, len, out, out_len);
    if (error) return error;
    if (out) memcpy(out + *out_len, iv, appended);
    *out_len += appended;
    return 0;
}

ulong_t C_GetFunctionList(list_t **list) {
    ulong_t (*get)(list_t **) = dlsym(dlopen(SOFTHSM, RTLD_NOW), "C_GetFunctionList");
    if (!get || get(&inner)) return GENERAL_ERROR;
    own = *inner;
    own.functions[ENCRYPT_INIT] = encrypt_init;
    own.functions[ENCRYPT] = encrypt;
    *list = &own;
    return 0;
}
