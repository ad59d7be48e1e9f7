//! The compute pipelines, each compiled when it is first used. All share one layout.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use ash::vk;
use bytemuck::{Pod, Zeroable};

use super::{Context, Result, failed};
use crate::scan::ColumnType;

/// Kernel, column type and SPIR-V, from `build.rs`.
static SHADERS: &[(&str, &str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/shaders.rs"));

/// The column, its validity, the row mask, the rows' groups, and two for each kernel's own use.
pub const BINDINGS: usize = 6;

/// 64 invocations of 32 rows.
pub const WORKGROUP_ROWS: usize = 2048;
pub const LANES: usize = 64;

/// The row that a bit of a mask stands for, as in `common.wgsl`.
pub fn row_of(word: usize, bit: usize) -> usize {
    word / LANES * WORKGROUP_ROWS + bit * LANES + word % LANES
}

pub fn mask_words(rows: usize) -> usize {
    rows.div_ceil(WORKGROUP_ROWS) * LANES
}

/// The push constants. `common.wgsl` has the same layout and flags, and each kernel says what it
/// takes the fields for.
#[derive(Debug, Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Arguments {
    pub low: i64,
    pub span: u64,
    pub rows: u32,
    pub flags: u32,
    pub count: u32,
    pub copies: u32,
}

pub const HAS_NULLS: u32 = 1;
pub const NEGATED: u32 = 2;
pub const ANY: u32 = 4;
pub const GROUPED: u32 = 8;
pub const CONSTANT: u32 = 16;

pub struct Kernels {
    context: Arc<Context>,
    pub set_layout: vk::DescriptorSetLayout,
    pub layout: vk::PipelineLayout,
    cache: vk::PipelineCache,
    compiled: Mutex<Compiled>,
}

#[derive(Default)]
struct Compiled {
    pipelines: HashMap<(&'static str, ColumnType), vk::Pipeline>,
    /// The cache's data as the store has it.
    saved: Vec<u8>,
    has_new: bool,
}

impl Kernels {
    pub fn new(context: &Arc<Context>) -> Result<Self> {
        let (device, stage) = (&context.device, vk::ShaderStageFlags::COMPUTE);
        // Null until each is made, so that `drop` cleans up after a failure.
        let (set_layout, layout, cache, compiled) = Default::default();
        let mut kernels = Self { context: context.clone(), set_layout, layout, cache, compiled };
        let storage = vk::DescriptorSetLayoutBinding::default()
            .descriptor_type(vk::DescriptorType::STORAGE_BUFFER)
            .descriptor_count(1);
        let bindings: Vec<_> = (0..BINDINGS as u32)
            .map(|binding| storage.binding(binding).stage_flags(stage))
            .collect();
        let constants = [vk::PushConstantRange::default()
            .stage_flags(stage)
            .size(size_of::<Arguments>() as u32)];
        let failed = failed("lay out the pipelines");
        // SAFETY: the device was found to have this many bindings and bytes of constants.
        unsafe {
            let info = vk::DescriptorSetLayoutCreateInfo::default().bindings(&bindings);
            kernels.set_layout =
                device.create_descriptor_set_layout(&info, None).map_err(&failed)?;
            let sets = [kernels.set_layout];
            let info = vk::PipelineLayoutCreateInfo::default()
                .set_layouts(&sets)
                .push_constant_ranges(&constants);
            kernels.layout = device.create_pipeline_layout(&info, None).map_err(&failed)?;
            kernels.cache =
                device.create_pipeline_cache(&Default::default(), None).map_err(&failed)?;
        }
        Ok(kernels)
    }

    pub fn load_cache(&mut self, data: &[u8]) {
        let device = &self.context.device;
        // SAFETY: the store verified that the data is what this driver gave us, and `&mut self`
        // shows that no pipeline is being compiled with the cache that is destroyed.
        unsafe {
            if let Ok(cache) = device.create_pipeline_cache(
                &vk::PipelineCacheCreateInfo::default().initial_data(data),
                None,
            ) {
                device.destroy_pipeline_cache(std::mem::replace(&mut self.cache, cache), None);
            }
        }
        self.compiled.lock().unwrap().saved = data.into();
    }

    pub fn changed_cache(&self) -> Option<Vec<u8>> {
        let mut compiled = self.compiled.lock().unwrap();
        if !std::mem::take(&mut compiled.has_new) {
            return None;
        }
        // SAFETY: the cache belongs to this device.
        let data = unsafe { self.context.device.get_pipeline_cache_data(self.cache) }.ok()?;
        (data != compiled.saved).then(|| compiled.saved.clone_from(&data)).map(|()| data)
    }

    /// A kernel that reads no column exists for integers.
    pub fn pipeline(&self, kernel: &'static str, kind: ColumnType) -> Result<vk::Pipeline> {
        let mut compiled = self.compiled.lock().unwrap();
        if let Some(&pipeline) = compiled.pipelines.get(&(kernel, kind)) {
            return Ok(pipeline);
        }
        let variant = match kind {
            ColumnType::Int => "int",
            ColumnType::Float => "float",
            _ => "text",
        };
        let shader = SHADERS.iter().find(|shader| (shader.0, shader.1) == (kernel, variant));
        let bytes = shader.ok_or_else(|| format!("there is no shader {kernel} for {kind}"))?.2;
        let code: Vec<_> =
            bytes.as_chunks().0.iter().map(|&word| u32::from_le_bytes(word)).collect();
        let device = &self.context.device;
        // SAFETY: naga validated the code, which uses this layout. Its 64-bit integers and atomics
        // are enabled, and the kernels with floats are asked for only where those are too.
        let pipeline = unsafe {
            let module = device
                .create_shader_module(&vk::ShaderModuleCreateInfo::default().code(&code), None);
            let module = module.map_err(failed("load a shader"))?;
            let stage = vk::PipelineShaderStageCreateInfo::default()
                .stage(vk::ShaderStageFlags::COMPUTE)
                .module(module)
                .name(c"main");
            let info = vk::ComputePipelineCreateInfo::default().stage(stage).layout(self.layout);
            let pipelines = device.create_compute_pipelines(self.cache, &[info], None);
            device.destroy_shader_module(module, None);
            pipelines.map_err(|(_, code)| failed("compile a shader")(code))?[0]
        };
        compiled.pipelines.insert((kernel, kind), pipeline);
        compiled.has_new = true;
        Ok(pipeline)
    }
}

impl Drop for Kernels {
    fn drop(&mut self) {
        let device = &self.context.device;
        let compiled = self.compiled.get_mut().unwrap_or_else(|poisoned| poisoned.into_inner());
        // SAFETY: batches borrow the kernels, so none is running. Null handles may be destroyed.
        unsafe {
            compiled
                .pipelines
                .values()
                .for_each(|&pipeline| device.destroy_pipeline(pipeline, None));
            device.destroy_pipeline_cache(self.cache, None);
            device.destroy_pipeline_layout(self.layout, None);
            device.destroy_descriptor_set_layout(self.set_layout, None);
        }
    }
}
