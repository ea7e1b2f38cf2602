// fxc.exe FILE.hlsl...: compiles each file as wgpu asks DirectX's default compiler to, and prints "FILE|SECONDS|ok"
// or "FILE|SECONDS|the first error". d3dcompiler_47.dll must lie in the working folder.

#include <windows.h>

#include <d3dcompiler.h>
#include <stdio.h>
#include <string.h>

static char source[1 << 20];

static double cpu_seconds(void) {
    FILETIME created, ended, kernel, user;
    GetProcessTimes(GetCurrentProcess(), &created, &ended, &kernel, &user);
    return 1e-7 * ((unsigned long long)user.dwHighDateTime << 32 | user.dwLowDateTime);
}

int main(int count, char **paths) {
    HMODULE library = LoadLibraryA(".\\d3dcompiler_47.dll");
    if (!library) return 2;
    pD3DCompile compile = (pD3DCompile)GetProcAddress(library, "D3DCompile");
    for (int i = 1; i < count; i++) {
        FILE *file = fopen(paths[i], "rb");
        if (!file) return 2;
        size_t length = fread(source, 1, sizeof source, file);
        fclose(file);
        ID3DBlob *code = NULL, *messages = NULL;
        double start = cpu_seconds();
        HRESULT result = compile(source, length, paths[i], NULL, NULL, "main", "cs_5_1", D3DCOMPILE_ENABLE_STRICTNESS,
                                 0, &code, &messages);
        const char *error = messages ? strstr(messages->lpVtbl->GetBufferPointer(messages), "error") : NULL;
        const char *verdict = SUCCEEDED(result) ? "ok" : error ? error : "failed";
        printf("%s|%.1f|%.*s\n", paths[i], cpu_seconds() - start, (int)strcspn(verdict, "\r\n"), verdict);
        fflush(stdout);
    }
    return 0;
}
