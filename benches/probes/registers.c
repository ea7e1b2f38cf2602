// registers FILE.spv KINDS: compiles a compute shader on the first Vulkan device, and prints the driver's statistics
// as lines of NAME=VALUE. KINDS has a letter for each binding: u for a uniform, s for storage.

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name

static void check(VkResult result, const char *what) {
    if (result < 0) {
        fprintf(stderr, "%s failed with %d\n", what, result);
        exit(1);
    }
}

// With the bounds checks that wgpu turns on, since they cost registers.
static VkDevice open_device(void) {
    VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_3};
    VkInstanceCreateInfo about = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
    VkInstance instance;
    check(vkCreateInstance(&about, NULL, &instance), "opening Vulkan");
    uint32_t count = 1;
    VkPhysicalDevice card;
    check(vkEnumeratePhysicalDevices(instance, &count, &card), "finding a device");

    VkPhysicalDeviceRobustness2FeaturesEXT robust = {TYPE(PHYSICAL_DEVICE_ROBUSTNESS_2_FEATURES_EXT),
                                                     .robustBufferAccess2 = VK_TRUE};
    VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR statistics = {
        TYPE(PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR), .pNext = &robust,
        .pipelineExecutableInfo = VK_TRUE};
    VkPhysicalDeviceFeatures features = {.robustBufferAccess = VK_TRUE};
    const char *extensions[] = {"VK_KHR_pipeline_executable_properties", "VK_EXT_robustness2"};
    float priority = 1;
    VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &priority};
    VkDeviceCreateInfo wanted = {TYPE(DEVICE_CREATE_INFO),    .pNext = &statistics,
                                 .queueCreateInfoCount = 1,   .pQueueCreateInfos = &queue,
                                 .enabledExtensionCount = 2,  .ppEnabledExtensionNames = extensions,
                                 .pEnabledFeatures = &features};
    VkDevice device;
    check(vkCreateDevice(card, &wanted, NULL, &device), "opening the device");
    return device;
}

static VkPipelineLayout layout_of(VkDevice device, const char *kinds) {
    VkDescriptorSetLayoutBinding bindings[16];
    uint32_t count = strnlen(kinds, 16);
    for (uint32_t i = 0; i < count; i++) {
        VkDescriptorType type = kinds[i] == 'u' ? VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER : VK_DESCRIPTOR_TYPE_STORAGE_BUFFER;
        bindings[i] = (VkDescriptorSetLayoutBinding){i, type, 1, VK_SHADER_STAGE_COMPUTE_BIT, NULL};
    }
    VkDescriptorSetLayoutCreateInfo members = {TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), .bindingCount = count,
                                               .pBindings = bindings};
    VkDescriptorSetLayout set;
    check(vkCreateDescriptorSetLayout(device, &members, NULL, &set), "describing the bindings");
    VkPipelineLayoutCreateInfo sets = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), .setLayoutCount = 1, .pSetLayouts = &set};
    VkPipelineLayout layout;
    check(vkCreatePipelineLayout(device, &sets, NULL, &layout), "describing the pipeline");
    return layout;
}

int main(int count, char **arguments) {
    static uint32_t words[1 << 18];
    FILE *file = count == 3 ? fopen(arguments[1], "rb") : NULL;
    if (!file) return 2;
    VkDevice device = open_device();
    VkShaderModuleCreateInfo code = {TYPE(SHADER_MODULE_CREATE_INFO), .codeSize = fread(words, 1, sizeof words, file),
                                     .pCode = words};
    VkComputePipelineCreateInfo wanted = {
        TYPE(COMPUTE_PIPELINE_CREATE_INFO), .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR,
        .stage = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = VK_SHADER_STAGE_COMPUTE_BIT, .pName = "main"},
        .layout = layout_of(device, arguments[2])};
    check(vkCreateShaderModule(device, &code, NULL, &wanted.stage.module), "reading the shader");
    VkPipelineExecutableInfoKHR executable = {TYPE(PIPELINE_EXECUTABLE_INFO_KHR)};
    check(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &wanted, NULL, &executable.pipeline), "compiling");

    VkPipelineExecutableStatisticKHR found[64] = {0};
    uint32_t length = 64;
    PFN_vkGetPipelineExecutableStatisticsKHR statistics =
        (PFN_vkGetPipelineExecutableStatisticsKHR)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
    check(statistics(device, &executable, &length, found), "asking for statistics");
    for (uint32_t i = 0; i < length; i++) printf("%s=%llu\n", found[i].name, (unsigned long long)found[i].value.u64);
    return 0;
}
