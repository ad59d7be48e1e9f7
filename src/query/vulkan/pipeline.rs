//! A compiled kernel.

use std::iter::repeat_n;
use std::sync::Arc;

use ash::vk;

use super::kernel::PLAIN_BUFFERS;
use super::{Context, Result, failed};

pub struct Pipeline {
    context: Arc<Context>,
    pub handle: vk::Pipeline,
    pub layout: vk::PipelineLayout,
    pub set_layout: vk::DescriptorSetLayout,
    cache: vk::PipelineCache,
}

impl Pipeline {
    /// `code` uses that many texel buffers, which the device must allow. `saved` is empty, or is
    /// what [`Pipeline::saved`] gave on the same device and driver.
    pub fn compile(
        context: &Arc<Context>,
        code: &[u32],
        texel_buffers: usize,
        saved: &[u8],
    ) -> Result<Self> {
        let (device, stage) = (&context.device, vk::ShaderStageFlags::COMPUTE);
        // Null until each is made, so that `drop` cleans up after a failure.
        let (handle, layout, set_layout, cache) = Default::default();
        let mut pipeline = Self { context: context.clone(), handle, layout, set_layout, cache };
        let one = vk::DescriptorSetLayoutBinding::default().descriptor_count(1).stage_flags(stage);
        let kinds = repeat_n(vk::DescriptorType::STORAGE_BUFFER, PLAIN_BUFFERS)
            .chain(repeat_n(vk::DescriptorType::STORAGE_TEXEL_BUFFER, texel_buffers));
        let bindings: Vec<_> =
            kinds.zip(0..).map(|(kind, at)| one.descriptor_type(kind).binding(at)).collect();
        let failed = failed("compile a kernel");
        // SAFETY: naga validated the code, which uses this layout. Its 64-bit integers and atomics
        // are enabled, and it has floats only where those are too.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            pipeline.set_layout =
                device.create_descriptor_set_layout(&info, None).map_err(&failed)?;
            let sets = [pipeline.set_layout];
            let info = vk::PipelineLayoutCreateInfo::default().set_layouts(&sets);
            pipeline.layout = device.create_pipeline_layout(&info, None).map_err(&failed)?;
            let info = vk::PipelineCacheCreateInfo::default().initial_data(saved);
            pipeline.cache = device.create_pipeline_cache(&info, None).map_err(&failed)?;

            let info = vk::ShaderModuleCreateInfo::default().code(code);
            let module = device.create_shader_module(&info, None).map_err(&failed)?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(stage)
                .module(module)
                .name(c"main");
            let info =
                vk::ComputePipelineCreateInfo::default().stage(stage).layout(pipeline.layout);
            let compiled = device.create_compute_pipelines(pipeline.cache, &[info], None);
            device.destroy_shader_module(module, None);
            pipeline.handle = compiled.map_err(|(_, code)| failed(code))?[0];
        }
        Ok(pipeline)
    }

    /// What lets the driver compile this kernel quickly in another process.
    pub fn saved(&self) -> Option<Vec<u8>> {
        // SAFETY: the cache belongs to this device.
        unsafe { self.context.device.get_pipeline_cache_data(self.cache) }.ok()
    }
}

impl Drop for Pipeline {
    fn drop(&mut self) {
        let device = &self.context.device;
        // SAFETY: a batch holds its pipeline until it has run. Null handles may be destroyed.
        unsafe {
            device.destroy_pipeline(self.handle, None);
            device.destroy_pipeline_cache(self.cache, None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
        }
    }
}
