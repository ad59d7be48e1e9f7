//! A buffer and the memory behind it.

use std::sync::Arc;

use ash::vk::{self, BufferUsageFlags as Usage};
use gpu_allocator::MemoryLocation;
use gpu_allocator::vulkan::{Allocation, AllocationCreateDesc, AllocationScheme};

use super::{Context, Result, failed};

const NOT_MAPPED: &str = "the host cannot reach a staging buffer";

pub struct Buffer {
    context: Arc<Context>,
    pub handle: vk::Buffer,
    /// A multiple of a texel's 16 bytes, and not zero.
    pub size: usize,
    /// A part of a larger block.
    memory: Allocation,
}

impl Buffer {
    /// In the memory that the device reads fastest.
    pub fn on_device(context: &Arc<Context>, size: usize) -> Result<Self> {
        Self::allocated(context, size, MemoryLocation::GpuOnly)
    }

    /// In coherent memory that we can reach. Without the cache, reading it back would crawl.
    pub fn on_host(context: &Arc<Context>, size: usize) -> Result<Self> {
        Self::allocated(context, size, MemoryLocation::GpuToCpu)
    }

    pub fn bytes_mut(&mut self) -> Result<&mut [u8]> {
        Ok(&mut self.memory.mapped_slice_mut().ok_or(NOT_MAPPED)?[..self.size])
    }

    /// # Safety
    /// No batch that writes the buffer may be running.
    pub unsafe fn words(&self) -> Result<&[u64]> {
        let bytes = &self.memory.mapped_slice().ok_or(NOT_MAPPED)?[..self.size];
        bytemuck::try_cast_slice(bytes).map_err(|_| NOT_MAPPED.into())
    }

    fn allocated(context: &Arc<Context>, size: usize, location: MemoryLocation) -> Result<Self> {
        let usage = Usage::STORAGE_BUFFER
            | Usage::STORAGE_TEXEL_BUFFER
            | Usage::TRANSFER_SRC
            | Usage::TRANSFER_DST;
        let size = size.max(1).next_multiple_of(16);
        let info = vk::BufferCreateInfo::default().usage(usage).size(size as u64);
        // SAFETY: the size is not zero, and segments and kernels keep it within the device's limit.
        let handle = unsafe { context.device.create_buffer(&info, None) };
        let handle = handle.map_err(failed("create a buffer"))?;
        let mut buffer =
            Self { context: context.clone(), handle, size, memory: Allocation::default() };
        // SAFETY: the buffer was just created on this device.
        let requirements = unsafe { context.device.get_buffer_memory_requirements(handle) };
        let wanted = AllocationCreateDesc {
            name: "",
            requirements: requirements.alignment(requirements.alignment.max(8)),
            location,
            linear: true,
            allocation_scheme: AllocationScheme::GpuAllocatorManaged,
        };
        let memory = context.allocator().allocate(&wanted);
        buffer.memory =
            memory.map_err(|cause| format!("Vulkan failed to allocate memory ({cause})"))?;
        let memory = &buffer.memory;
        // SAFETY: the allocation meets the buffer's requirements, and outlives it.
        let bound =
            unsafe { context.device.bind_buffer_memory(handle, memory.memory(), memory.offset()) };
        bound.map(|()| buffer).map_err(failed("bind memory"))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        // SAFETY: a batch that used the buffer held it until its fence.
        unsafe { self.context.device.destroy_buffer(self.handle, None) };
        let _ = self.context.allocator().free(std::mem::take(&mut self.memory));
    }
}
